// Seeds from a filter, progressive replies, and long answers among short ones.
#include "proto/chunks.h"
#include "server/api/api.h"
#include "tests/support/api_fixture.h"

namespace farpoint::test {

namespace {

using testing::ElementsAre;

class OrderOptionsTest : public ApiFixture {
 protected:
  // The tree "L", with b and c done.
  void CreateLabelled() {
    CreateL();
    Ok(api().UpsertPoints(
        Text{"tree: 'L' ids { strings: ['c', 'b'] } points { coordinates: [4, 1] } "
             "tags { key: 'done' values: ['yes', 'yes'] }"}));
  }

  const std::string done_ = "seed_filter { conditions { key: 'done' values: 'yes' } } ";
};

TEST_F(OrderOptionsTest, MatchesAreSeedsByIdBetweenTheOthers) {
  CreateLabelled();
  const v1::AssignResponse reply = Ok(api().Assign(
      Text{"tree: 'L' options { seed_ids { strings: 'a' } seed_points { coordinates: 9 } " + done_ +
           "}"}));
  EXPECT_THAT(reply.center_ranks(), ElementsAre(0, 1, 2, 3));
  EXPECT_EQ(reply.matched_seed_count(), 2);
}

TEST_F(OrderOptionsTest, SeedsNeedNotMatchTheQuerysFilter) {
  CreateLabelled();
  for (const std::string filter : {"", "filter { conditions { key: 'done' values: '' } }"}) {
    const v1::Order order =
        Ok(api().Prefix(Text{"tree: 'L' k: 4 options { " + done_ + "} " + filter})).order();
    EXPECT_EQ(StepsOf(order), (std::vector<Step>{{"d", 6, "c"}, {"a", 1, "b"}}));
  }
}

TEST_F(OrderOptionsTest, NoMatchGivesTheUsualOrderAndNoConditionAnError) {
  CreateL();
  const v1::PrefixResponse reply =
      Ok(api().Prefix(Text{"tree: 'L' k: 2 options { " + done_ + "}"}));
  EXPECT_THAT(reply.order().ids().strings(), ElementsAre("a", "d"));
  EXPECT_TRUE(reply.has_matched_seed_count());
  EXPECT_TRUE(Fails(api().Prefix(Text{"tree: 'L' k: 2 options { seed_filter {} }"}), kInvalidField,
                    "seed_filter"));
}

TEST_F(OrderOptionsTest, MatchesAreNotLimitedLikeListedSeeds) {
  api_options_.limits.max_queries = 1;
  CreateLabelled();
  EXPECT_EQ(Ok(api().KCenter(Text{"tree: 'L' k: 1 options { " + done_ + "}"})).radius(), 1);
}

class LongRepliesTest : public ApiFixture {
 protected:
  static constexpr Space kWide{MetricKind::kEuclidean, 20, Dtype::kF64};

  void SetUp() override {
    Create("T", "metric: METRIC_EUCLIDEAN dimension: 20");
    Ok(api().UpsertPoints(UniformBatch("T", kWide, 0, 1500, random_)));
  }

  // Slows the order down at two moments, so that it has something to report however quick it is.
  template <typename Request, typename Response>
  void CheckProgressive(StreamHandler<Request, Response> handler, Request request) {
    std::atomic<int> checks = 0;
    const Call call{[&] {
      if (const int number = ++checks; number == 10 || number == 20)
        std::this_thread::sleep_for(std::chrono::milliseconds(110));
      return absl::OkStatus();
    }};
    std::map<bool, Response> replies;
    for (const bool progressive : {true, false}) {
      checks = 0;
      request.mutable_options()->set_progressive(progressive);
      request.mutable_options()->mutable_start()->set_uint_id(7);  // So that no cache serves it.
      int chunks = 0;
      Ok((api().api().*handler)(call, request, [&](const Response& chunk, bool) {
        JoinChunk(chunk, replies[progressive]);
        ++chunks;
        return absl::OkStatus();
      }));
      EXPECT_EQ(chunks > 1, progressive);
    }
    EXPECT_EQ(replies[true].SerializeAsString(), replies[false].SerializeAsString());
  }
};

TEST_F(LongRepliesTest, AProgressiveReplyJoinsToTheUsualOne) {
  CheckProgressive<v1::PrefixRequest>(&Api::Prefix, Text{"tree: 'T' k: 1500"});
  CheckProgressive<v1::NetRequest>(&Api::Net, Text{"tree: 'T' radius: 1"});
  CheckProgressive<v1::KCenterRequest>(&Api::KCenter,
                                       Text{"tree: 'T' k: 1000 include_sizes: true"});
  CheckProgressive<v1::CoverageRequest>(&Api::Coverage, Text{"tree: 'T' k: 1000"});
}

TEST_F(LongRepliesTest, WithinFindsLongAnswersAmongShortOnes) {
  v1::WithinRequest request = Text{"tree: 'T' radius: 3 queries { dimension: 20 }"};
  for (int coordinate = 0; coordinate < 20 * 600; ++coordinate)
    request.mutable_queries()->add_coordinates(coordinate / 20 % 3 == 0 ? 0.7 : 0);
  std::vector<uint64_t> counts(600);
  const v1::WithinResponse reply = Ok(api().Within(request));
  for (const uint32_t query : reply.neighbors().queries()) ++counts[query];
  request.set_count_only(true);
  EXPECT_THAT(Ok(api().Within(request)).counts(), testing::ElementsAreArray(counts));
  EXPECT_LT(counts[0], 1000);
  EXPECT_GT(counts[1], 1100);
}

}  // namespace

}  // namespace farpoint::test
