#include "server/cluster/trimmer.h"

#include <fmt/format.h>
#include <spdlog/spdlog.h>

#include <algorithm>
#include <utility>
#include <vector>

#include "base/errors.h"

namespace farpoint::cluster {
namespace {

constexpr std::chrono::milliseconds kInterval{250};
// A replica that is silent for so long counts as gone.
constexpr std::chrono::seconds kSilence{5};
constexpr uint64_t kMebibyte = 1 << 20;
constexpr uint64_t kLeastDefaultBytes = 16 * kMebibyte;

}  // namespace

absl::StatusOr<std::unique_ptr<Trimmer>> Trimmer::Start(const Log& log, Replica& replica,
                                                        storage::Store& store, uint64_t max_bytes) {
  std::unique_ptr<Trimmer> trimmer(new Trimmer(log, replica, store, max_bytes));
  ASSIGN_OR_RETURN(const Subscription announcements, log.broker().Listen(trimmer->Subject()));
  trimmer->thread_ =
      std::jthread([self = trimmer.get(), announcements](const std::stop_token& stop) {
        while (!stop.stop_requested()) {
          const absl::Status status = self->AnnounceAndTrim();
          if (!status.ok() && Clock::now() >= self->next_warning_) {
            self->next_warning_ = Clock::now() + std::chrono::minutes(1);
            spdlog::warn("cannot trim the log: {}", MessageOf(status));
          }
          self->Listen(announcements, stop);
        }
      });
  return trimmer;
}

// Notes what peers announce, for one interval.
void Trimmer::Listen(const Subscription& announcements, const std::stop_token& stop) {
  constexpr std::chrono::milliseconds kStep{50};
  for (const auto end = Clock::now() + kInterval; Clock::now() < end && !stop.stop_requested();) {
    const absl::StatusOr<std::optional<Message>> next = announcements.Next(kStep);
    if (!next.ok()) std::this_thread::sleep_for(kStep);
    const std::optional<Message> message = next.value_or(std::nullopt);
    if (Holding holding; message && holding.ParseFromString(std::string(message->data())) &&
                         holding.log_id() == replica_.log_id() && holding.replica_id() != id_)
      peers_[holding.replica_id()] = {holding.first_needed(), Clock::now()};
  }
  std::erase_if(peers_,
                [](const auto& peer) { return Clock::now() - peer.second.heard > kSilence; });
  has_peer_ = !peers_.empty();
}

absl::Status Trimmer::AnnounceAndTrim() {
  const ReplicaStatus status = replica_.Status();
  if (status.stopped) return absl::OkStatus();
  ASSIGN_OR_RETURN(const storage::Position position, replica_.StorePosition());
  Holding own;
  own.set_replica_id(id_);
  own.set_log_id(replica_.log_id());
  own.set_first_needed(LogState::FirstNeeded(position));
  log_.broker().Announce(Subject(), own.SerializeAsString());

  if (!std::exchange(was_full_, status.log_is_full) && status.log_is_full)
    bytes_that_fit_ = std::max(status.log_bytes / 4, kMebibyte / 4);
  const uint64_t wanted_bytes =
      max_bytes_ > 0 ? max_bytes_ : std::max(store_.DiskBytes(), kLeastDefaultBytes);
  const uint64_t most_bytes = std::min(wanted_bytes, bytes_that_fit_);
  if (status.log_bytes <= most_bytes || !status.reaches_log) return absl::OkStatus();

  // A purge goes by number, so the log must still be the one that the replicas have applied.
  const absl::StatusOr<LogState> log = log_.CheckFollowable(position);
  if (ReasonOf(log.status()) == kLogGap.name) return absl::OkStatus();  // A peer was first.
  RETURN_IF_ERROR(log.status());
  if (log->bytes <= most_bytes) return absl::OkStatus();
  const uint64_t message_bytes = log->bytes / (log->last - log->first + 1);
  const uint64_t kept = most_bytes / 2 / std::max<uint64_t>(message_bytes, 1);
  const bool can_wait = !status.log_is_full && log->bytes / 4 <= wanted_bytes;
  const uint64_t first =
      std::min(log->last - kept, FirstKept(own.first_needed(), status.backed_up, can_wait));
  if (first > log->first) return log_.broker().RemoveBefore(log_.stream(), first);
  if (!peers_.empty()) return absl::OkStatus();
  return Error(kNotConfigured,
               fmt::format("it has {} MiB, and is the only copy of its writes beside this replica; "
                           "start a second replica, or make a backup",
                           log->bytes / kMebibyte));
}

// The oldest message that must stay. This replica is always one of the two that hold the rest,
// since two peers may be one that has restarted.
uint64_t Trimmer::FirstKept(uint64_t own_need, uint64_t backed_up, bool waits_for_all) const {
  std::vector<uint64_t> needs{own_need};
  for (const auto& [id, peer] : peers_) needs.push_back(peer.first_needed);
  std::ranges::sort(needs, std::greater());
  const uint64_t held_twice = std::max(backed_up, needs.size() > 1 ? needs[1] : 0);
  return std::min(held_twice, waits_for_all ? needs.back() : own_need);
}

}  // namespace farpoint::cluster
