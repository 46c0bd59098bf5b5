#include "server/cluster/backlog.h"

#include <algorithm>
#include <utility>

namespace farpoint::cluster {
namespace {

bool CanShareCommit(const Change& change) {
  return !change.is_set_aside && std::holds_alternative<Change::Writes>(change.content);
}

}  // namespace

void Backlog::Add(Change change) {
  const uint64_t sequence = change.sequence;
  const Change& added = changes_.emplace(sequence, std::move(change)).first->second;
  for (const std::string& lane : added.lanes) lanes_[lane].push_back(sequence);
  waiting_bytes_ += added.held_bytes();
  NoteIfReady(added);
}

std::vector<const Change*> Backlog::Claim() {
  constexpr size_t kMaxChanges = 256;
  if (ready_.empty()) return {};
  const Change& first = changes_.at(ready_.extract(ready_.begin()).value());
  const std::deque<uint64_t>& lane = lanes_.at(first.lanes[0]);
  std::vector claimed{&first};
  size_t bytes = first.held_bytes();
  while (CanShareCommit(first) && claimed.size() < std::min(lane.size(), kMaxChanges)) {
    const Change& next = changes_.at(lane[claimed.size()]);
    if (!CanShareCommit(next) || next.lanes.size() > 1 || bytes + next.bytes > kGroupBytes) break;
    bytes += next.bytes;
    claimed.push_back(&next);
  }
  waiting_bytes_ -= bytes;
  return claimed;
}

void Backlog::Remove(std::span<const Change* const> claimed) {
  const std::vector<std::string> names = claimed[0]->lanes;  // The others have only the first.
  for (const Change* change : claimed) {
    for (const std::string& name : change->lanes) lanes_.at(name).pop_front();
    changes_.erase(changes_.find(change->sequence));
  }
  for (const std::string& name : names) {
    const auto lane = lanes_.find(name);
    lane->second.empty() ? (void)lanes_.erase(lane) : NoteIfReady(changes_.at(lane->second[0]));
  }
}

bool Backlog::Has(const std::string& lane, uint64_t sequence) const {
  const auto found = lanes_.find(lane);
  return found != lanes_.end() && found->second.front() <= sequence;
}

void Backlog::NoteIfReady(const Change& change) {
  const auto is_first = [&](const std::string& lane) {
    return lanes_.at(lane)[0] == change.sequence;
  };
  if (std::ranges::all_of(change.lanes, is_first)) ready_.insert(change.sequence);
}

}  // namespace farpoint::cluster
