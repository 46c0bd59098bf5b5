#include "server/cluster/backlog.h"

#include <gmock/gmock.h>

#include "tests/support/shapes.h"

namespace farpoint::test {
namespace {

using cluster::Backlog;
using cluster::Change;

Change RandomChange(uint64_t sequence, Random& random) {
  const size_t tree = Below(random, 4);
  Change change{.lanes = {std::to_string(tree)},
                .sequence = sequence,
                .bytes = Below(random, Backlog::kGroupBytes / 2)};
  const size_t roll = Below(random, 10);
  if (roll == 0) change.content = v1::DeleteTreeRequest();
  if (roll == 1) change.lanes.emplace_back(cluster::kIngestLane);
  if (roll == 2) {
    change.content = v1::MergeTreesRequest();
    change.lanes.push_back(std::to_string((tree + 1) % 4));
  }
  if (roll == 3) change.SetAside();
  return change;
}

TEST(BacklogTest, AChangeWaitsForJustThoseBeforeItThatShareALane) {
  Random random(1);
  Backlog backlog;
  std::map<uint64_t, std::vector<std::string>> unapplied;  // Their lanes.
  std::set<uint64_t> unclaimed;
  std::vector<std::vector<const Change*>> claims;
  // Whether an earlier change shares a lane, other than those beside it in its claim.
  const auto is_blocked = [&](uint64_t sequence, const std::set<uint64_t>& beside) {
    const std::vector<std::string>& lanes = unapplied.at(sequence);
    return std::any_of(unapplied.begin(), unapplied.find(sequence), [&](const auto& earlier) {
      return !beside.contains(earlier.first) &&
             std::ranges::find_first_of(lanes, earlier.second) != lanes.end();
    });
  };

  for (uint64_t step = 1; step < 3000 || !unapplied.empty(); ++step) {
    const size_t roll = Below(random, 3);
    if (roll == 0 && step < 3000) {
      Change change = RandomChange(step, random);
      unapplied[step] = change.lanes;
      unclaimed.insert(step);
      backlog.Add(std::move(change));
    } else if (roll == 1) {
      const std::vector<const Change*> claim = backlog.Claim();
      ASSERT_EQ(claim.empty(), std::ranges::all_of(unclaimed, [&](uint64_t sequence) {
                  return is_blocked(sequence, {});
                }));
      std::set<uint64_t> beside;
      for (const Change* change : claim) {
        ASSERT_FALSE(is_blocked(change->sequence, beside));
        ASSERT_EQ(unclaimed.erase(change->sequence), 1);
        beside.insert(change->sequence);
      }
      if (!claim.empty()) claims.push_back(claim);
    } else if (!claims.empty()) {
      std::swap(claims[Below(random, claims.size())], claims.back());
      for (const Change* change : claims.back()) unapplied.erase(change->sequence);
      backlog.Remove(claims.back());
      claims.pop_back();
    }
    ASSERT_EQ(backlog.oldest() == nullptr ? 0 : backlog.oldest()->sequence,
              unapplied.empty() ? 0 : unapplied.begin()->first);
  }
  EXPECT_EQ(backlog.waiting_bytes(), 0);
}

}  // namespace
}  // namespace farpoint::test
