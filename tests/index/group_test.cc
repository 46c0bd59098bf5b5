// Group commit: each write of a group keeps every promise of a write that is alone.
#include <deque>
#include <future>

#include "server/index/group_queue.h"
#include "server/index/merge_policy.h"
#include "tests/support/api_fixture.h"
#include "tests/support/crowd.h"

namespace farpoint::test {
namespace {

using testing::ElementsAre;

class GroupTest : public ApiFixture {
 protected:
  GroupTest() {
    catalog_options_.merge_threads = 0;
    Create("T", "metric: METRIC_EUCLIDEAN dimension: 1");
  }

  // Writes to "T" in one group. A text that begins with "delete" is a delete, and any other an
  // upsert.
  Outcomes WriteGroup(const std::vector<std::string>& texts, bool chained = false) {
    std::deque<v1::UpsertPointsRequest> upserts;
    std::deque<v1::DeletePointsRequest> deletes;
    std::vector<PointRequest> requests;
    requests.reserve(texts.size());
    for (const std::string& text : texts) {
      requests.push_back(
          text.starts_with("delete ")
              ? PointRequest{&deletes.emplace_back(Text{"tree: 'T' " + text.substr(7)}), chained}
              : PointRequest{&upserts.emplace_back(Text{"tree: 'T' " + text}), chained});
    }
    return api().api().WritePoints({}, requests);
  }

  static std::string Put(int id, const char* position, const std::string& more = "") {
    return fmt::format("ids {{ uints: {} }} points {{ coordinates: {} }} {}", id, position, more);
  }
  static std::string TooManyTags() {
    std::string tags;
    for (size_t key = 0; key <= kMaxTagKeys; ++key)
      tags += fmt::format("tags {{ key: 'k{}' values: 'v' }} ", key);
    return tags;
  }
  std::vector<double> Positions() {
    const v1::ScanPointsResponse scan = Ok(api().ScanPoints(Text{"tree: 'T'"}));
    return {scan.points().coordinates().begin(), scan.points().coordinates().end()};
  }
  size_t JournalEntries() {
    return Ok(api().catalog().store().ReadJournal(
                  Ok(api().catalog().Find("T"))->Current()->record.uid(), 0))
        .size();
  }
};

TEST_F(GroupTest, EachWriteSeesThoseBeforeItAndAllShareOneCommit) {
  const Outcomes outcomes =
      WriteGroup({Put(1, "10"), Put(1, "11"), "points { coordinates: 20 }",
                  "delete ids { uints: [1, 1, 7] }", Put(1, "12"), "delete ids { uints: 2 }"});
  std::vector<std::array<uint64_t, 3>> replies;
  for (const auto& outcome : outcomes)
    replies.push_back({Ok(outcome).version(), outcome->removed_count(), outcome->point_count()});
  EXPECT_EQ(replies,
            (decltype(replies){{1, 0, 1}, {2, 1, 1}, {3, 0, 2}, {4, 1, 1}, {5, 0, 2}, {6, 1, 1}}));
  EXPECT_EQ(outcomes[2]->first_assigned_id(), 2);
  EXPECT_EQ(JournalEntries(), 1);
  Close();
  EXPECT_THAT(Positions(), ElementsAre(12));
  EXPECT_EQ(Ok(WriteGroup({"points { coordinates: 0 }"})[0]).first_assigned_id(), 3);
}

TEST_F(GroupTest, ABadWriteFailsAloneAndLeavesNoTrace) {
  const Outcomes outcomes = WriteGroup({Put(1, "10"), Put(2, "nan"), Put(1, "99", TooManyTags()),
                                        Put(3, "30", "tags { key: 'a' values: 'b' }")});
  EXPECT_TRUE(Fails(outcomes[1], kInvalidPoint));
  EXPECT_TRUE(Fails(outcomes[2], kLimitExceeded, "keys that a tree takes"));
  EXPECT_EQ(Ok(outcomes[3]).version(), 2);
  Close();
  EXPECT_THAT(Positions(), ElementsAre(10, 30));
  EXPECT_THAT(Describe("T").tag_keys(), ElementsAre("a"));
}

TEST_F(GroupTest, AChainEndsAtItsFirstFailure) {
  for (const std::string& bad : {Put(2, "nan"), Put(2, "20", TooManyTags())}) {
    const Outcomes outcomes =
        WriteGroup({Put(1, "10"), bad, Put(3, "30"), Put(4, "40")}, /*chained=*/true);
    EXPECT_TRUE(outcomes[0].ok() && absl::IsInvalidArgument(outcomes[1].status()) &&
                !outcomes[3].ok());
    EXPECT_THAT(Positions(), ElementsAre(10));
  }
}

TEST_F(GroupTest, ARequestIdThatComesTwiceInAGroupAppliesOnce) {
  const std::string write = "request_id: 'r' points { coordinates: [1, 2] dimension: 1 }";
  const Outcomes outcomes = WriteGroup({write, write, "delete request_id: 'r'"});
  EXPECT_EQ(Ok(outcomes[1]).DebugString(), Ok(outcomes[0]).DebugString());
  EXPECT_TRUE(Fails(outcomes[2], kInvalidField, "another kind of write"));
  EXPECT_EQ(Ok(WriteGroup({write})[0]).DebugString(), outcomes[0]->DebugString());
  EXPECT_EQ(Describe("T").version(), 1);
}

TEST_F(GroupTest, ARetryAmongNewRequestsGetsItsStoredReply) {
  const auto versions_of = [&](char first, char second) {
    const auto put = [](char id) { return Put(id, "10", fmt::format("request_id: '{}'", id)); };
    const Outcomes outcomes = WriteGroup({put(first), put(second)});
    return std::vector{Ok(outcomes[0]).version(), Ok(outcomes[1]).version()};
  };
  EXPECT_THAT(versions_of('a', 'b'), ElementsAre(1, 2));
  EXPECT_THAT(versions_of('c', 'a'), ElementsAre(3, 1));
  Close();
  EXPECT_THAT(versions_of('b', 'd'), ElementsAre(2, 4));
}

TEST_F(GroupTest, ARequestIdServesOneRequestOfAGroup) {
  const std::string id = "request_id: 'r'";
  const Outcomes outcomes = WriteGroup({Put(1, "10", id), Put(2, "20", id), Put(1, "10", id)});
  EXPECT_TRUE(Fails(outcomes[1], kInvalidField, "request_id"));
  EXPECT_EQ(Ok(outcomes[2]).version(), 1);
  EXPECT_THAT(Positions(), ElementsAre(10));
}

TEST_F(GroupTest, ARequestIdExpiresInsideAGroupAsItDoesBetweenTwo) {
  std::vector<PointWrite> writes;
  for (const int64_t seconds : {1000, 1000 + 86'400, 1001 + 86'400})
    writes.push_back({Receipt::KIND_DELETE,
                      {Column(), NewIdColumn(IdType::kUint)},
                      {.request_id = "r", .unix_milliseconds = 1000 * seconds}});
  Ok(api().catalog().Find("T"))->Write(writes);
  EXPECT_EQ(Ok(writes[1].outcome).version(), 1);
  EXPECT_EQ(Ok(writes[2].outcome).version(), 2);
}

TEST_F(GroupTest, LargeAndSmallWritesReplaceOneAnother) {
  std::string large = "points { dimension: 1 ";
  for (int row = 0; row < 1000; ++row) large += fmt::format("coordinates: {} ", row);
  const Outcomes outcomes = WriteGroup(
      {Put(4, "-4"), large + "}", Put(5, "-5"), large + "}", "delete ids { uints: 1005 }"});
  EXPECT_EQ(Ok(outcomes[1]).first_assigned_id(), 5);
  EXPECT_EQ(Ok(outcomes[2]).removed_count(), 1);
  EXPECT_EQ(Ok(outcomes[3]).first_assigned_id(), 1005);
  EXPECT_EQ(Ok(outcomes[4]).point_count(), 2000);
  Close();
  Ok(api().VerifyTree(Text{"tree: 'T'"}));
  EXPECT_THAT(Ok(api().GetPoints(Text{"tree: 'T' ids { uints: [4, 5, 6, 1005, 1006] }"}))
                  .points()
                  .coordinates(),
              ElementsAre(-4, -5, 1, 1));
}

TEST_F(GroupTest, SingleWritesShareSegmentsAndCopyNoSetOfDeletedRows) {
  Ok(api().UpsertPoints(UniformBatch("T", kLine, 0, 5000, random_)));
  const std::shared_ptr<Tree> tree = Ok(api().catalog().Find("T"));
  Ok(WriteGroup({Put(0, "0")})[0]);
  const auto first = tree->Current()->snapshot.parts[0].excluded;
  for (int id = 1; id < 200; ++id) Ok(WriteGroup({Put(id, "0")})[0]);
  EXPECT_LE(Describe("T").segment_count(), 1 + 200 / 16 + 1);
  EXPECT_TRUE(tree->Current()->snapshot.parts[0].excluded->Extends(*first));
}

TEST_F(GroupTest, SmallSegmentsGetTheirTreesWhenAQueryOrACheckpointNeedsThem) {
  uint64_t next_id = 0;
  const auto write = [&](size_t rows) {
    Ok(api().UpsertPoints(UniformBatch("T", kLine, next_id, rows, random_)));
    next_id += rows;
  };
  const auto deferred = [&] {
    return std::ranges::count_if(Ok(api().catalog().Find("T"))->Current()->snapshot.parts,
                                 [](const Part& part) { return part.segment->is_tree_deferred(); });
  };
  write(2000);
  for (int batch = 0; batch < 5; ++batch) write(300);
  EXPECT_EQ(deferred(), 5);
  ASSERT_TRUE(Ok(Ok(api().catalog().Find("T"))->MergeOnce(nullptr)));
  Ok(api().Nearest(Text{"tree: 'T' k: 3 queries { coordinates: 0 }"}));
  Ok(api().KCenter(Text{"tree: 'T' k: 3"}));
  EXPECT_EQ(deferred(), 1);
  Ok(api().Farthest(Text{"tree: 'T' k: 3 queries { coordinates: 0 }"}));
  EXPECT_EQ(deferred(), 0);
  write(300);
  write(2000);
  Close();
  EXPECT_EQ(deferred(), 0);
  EXPECT_EQ(Ok(api().VerifyTree(Text{"tree: 'T'"})).tree().point_count(), next_id);
}

TEST_F(GroupTest, ABulkLoadIsMergedLongBeforeItHoldsUpWriters) {
  constexpr size_t kBatches = 56;
  static_assert(kBatches < kMaxSegments);
  for (size_t batch = 0; batch < kBatches; ++batch) {
    EXPECT_EQ(Describe("T").merge_backlog(), 0);
    Ok(api().UpsertPoints(UniformBatch("T", kLine, batch * kMinBulkRows, kMinBulkRows, random_)));
  }
  EXPECT_EQ(Describe("T").merge_backlog(), kBatches);
}

TEST_F(GroupTest, ABulkLoadMergesWidelyUntilItIsQueriedOrEnds) {
  uint64_t next_id = 0;
  const auto backlog_after = [&](int batches, size_t rows) {
    for (; batches > 0; --batches, next_id += rows)
      Ok(api().UpsertPoints(UniformBatch("T", kLine, next_id, rows, random_)));
    return Describe("T").merge_backlog();
  };
  EXPECT_EQ(backlog_after(3, 50'000), 0);
  Ok(api().Nearest(Text{"tree: 'T' k: 1 queries { coordinates: 0 }"}));
  EXPECT_EQ(Describe("T").merge_backlog(), 3);
  EXPECT_EQ(backlog_after(4, kMinBulkRows), 3);
  EXPECT_EQ(backlog_after(1, 1), 4 + 3);  // Four small ones, whose result would be a fourth large.
}

class ConcurrentGroupTest : public ApiFixture {};

TEST_F(ConcurrentGroupTest, EveryWriteOfACrowdHasItsOwnVersionAndReply) {
  catalog_options_.idle_delay = std::chrono::milliseconds(0);
  Crowd crowd(kCube, "T", 12);
  crowd.Begin(api());
  for (int round = 0; round < 4; ++round) {
    crowd.WriteUntilFailure(api(), 50);
    if (round % 2 == 0) Close();
    crowd.RetryAndCheck(api());
  }
  EXPECT_EQ(crowd.version(), 4 * 12 * 50);
}

// A waiter that asks its StopCheck is in the queue.
TEST(GroupQueueTest, ThoseWhoWaitShareATurnAndOneWhoLeavesIsNotRun) {
  GroupQueue<int> queue(/*full_weight=*/3);
  std::vector<size_t> sizes;
  std::vector<std::future<absl::Status>> callers;
  std::array jobs{0, 0, 0, 0, 0};
  const auto run = [&](std::span<int* const> group) {
    sizes.push_back(group.size());
    for (int* job : group) ++*job;
  };
  Ok(queue.RunAlone(nullptr, [&] {
    for (int& job : jobs) {
      const auto waits = std::make_shared<std::atomic<bool>>();
      const StopCheck stop = [waits, leaves = &job == &jobs[1]] {
        *waits = true;
        return leaves ? absl::CancelledError() : absl::OkStatus();
      };
      callers.push_back(
          std::async(std::launch::async, [&, stop] { return queue.Submit(job, 1, stop, run); }));
      EXPECT_TRUE(Eventually([&] { return waits->load(); }));
    }
    callers[1].wait();
    return absl::OkStatus();
  }));
  for (size_t caller = 0; caller < callers.size(); ++caller)
    EXPECT_EQ(callers[caller].get().ok(), caller != 1);
  EXPECT_THAT(sizes, ElementsAre(3, 1));
  EXPECT_THAT(jobs, ElementsAre(1, 0, 1, 1, 1));
}

}  // namespace
}  // namespace farpoint::test
