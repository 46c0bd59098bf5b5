// Watches in process, against the model.
#include "server/api/watch.h"

#include <atomic>
#include <set>

#include "tests/support/api_fixture.h"

namespace farpoint::test {
namespace {

using testing::ElementsAre;
using Members = std::set<std::pair<uint32_t, std::string>>;

// A watch, and the answer that its changes add up to.
class Reader {
 public:
  Reader(const Api& api, const v1::WatchRequest& request)
      : api_(api), watch_(request, [this] { is_woken_ = true; }) {}

  // Reads all that there is, unless the watch has promised to wake it and has not.
  absl::Status CatchUp() {
    if (!is_woken_.exchange(false)) return absl::OkStatus();
    while (true) {
      ASSIGN_OR_RETURN(const std::optional<Watch::Change> change, watch_.Next(api_, nullptr));
      if (!change) return absl::OkStatus();
      for (const v1::WatchResponse& chunk : change->chunks) Take(chunk);
    }
  }

  const Members& members() const { return members_; }
  const v1::WatchResponse& last() const { return last_; }
  const std::vector<uint64_t>& versions() const { return versions_; }

 private:
  void Take(const v1::WatchResponse& chunk) {
    for (int row = 0; const std::string& id : IdsOf(chunk.left().ids()))
      EXPECT_EQ(members_.erase({chunk.left().queries(row++), id}), 1);
    for (int row = 0; const std::string& id : IdsOf(chunk.entered().ids()))
      EXPECT_TRUE(members_.emplace(chunk.entered().queries(row++), id).second);
    if (!chunk.partial()) versions_.push_back(chunk.version());
    last_ = chunk;
  }

  const Api& api_;
  std::atomic<bool> is_woken_ = true;
  Watch watch_;
  Members members_;
  v1::WatchResponse last_;
  std::vector<uint64_t> versions_;
};

class WatchHistoryTest : public ApiFixture, public testing::WithParamInterface<Space> {};

TEST_P(WatchHistoryTest, TheChangesAddUpToTheAnswer) {
  const Space space = GetParam();
  const Metric metric(space);
  for (const IdType id_type : {IdType::kUint, IdType::kString}) {
    const std::string tree = id_type == IdType::kUint ? "uint" : "string";
    Writer writer(space, id_type, "", space.dimension);
    Model model;
    Perform(writer.Create(tree), api(), model);
    const v1::Filter filter =
        id_type == IdType::kUint ? v1::Filter() : RandomConditions(space, id_type, random_);
    v1::WatchRequest fences = Text{"within { tree: '" + tree + "' }"};
    v1::WatchRequest centers = Text{"kcenter { k: 5 tree: '" + tree + "' }"};
    *fences.mutable_within()->mutable_filter() = *centers.mutable_kcenter()->mutable_filter() =
        filter;
    std::vector<std::string> places(5);
    for (std::string& place : places) {
      place = PointOf(metric, RandomValue(space, Shape::kUniform, random_));
      PutValue(metric.ValueOf(place), space, *fences.mutable_within()->mutable_queries());
    }
    const double radius = metric.Distance(places[0], places[1]);
    fences.mutable_within()->set_radius(radius);
    Reader inside(api().api(), fences);
    Reader chosen(api().api(), centers);

    const std::array kinds{&Writer::Upsert, &Writer::Upsert, &Writer::Update, &Writer::Thin,
                           &Writer::DeleteMatches};
    for (int step = 0; step < Rounds(30) && !HasFailure(); ++step) {
      // The large writes change more ids than a tree remembers.
      Perform((writer.*kinds[Below(random_, kinds.size())])(tree, step % 10 == 9 ? 900 : 30), api(),
              model);
      if (step % 7 == 6) Perform(writer.Compact(tree), api(), model);
      if (Below(random_, 3) == 0) continue;
      Ok(inside.CatchUp());
      Ok(chosen.CatchUp());
      const PointMap matching = model.at(tree).Matching(filter);
      Members expected;
      for (uint32_t fence = 0; fence < places.size(); ++fence) {
        for (const Hit& hit : ScanNearest(metric, matching, places[fence], kAll, radius))
          expected.emplace(fence, hit.id);
      }
      EXPECT_EQ(inside.members(), expected) << step;
      EXPECT_EQ(StepsOf(chosen.last().kcenter().centers()), ScanOrder(metric, matching, 5)) << step;
    }
  }
}

INSTANTIATE_TEST_SUITE_P(AllSpaces, WatchHistoryTest, testing::ValuesIn(AllSpaces()),
                         [](const auto& info) { return TestName(info.param); });

class WatchTest : public ApiFixture {
 protected:
  void SetUp() override { CreateL(); }

  void Move(const std::string& id, double to) {
    Ok(api().UpdatePoints(Text{
        fmt::format("tree: 'L' ids {{ strings: '{}' }} points {{ coordinates: {} }}", id, to)}));
  }
};

TEST_F(WatchTest, OnlyAChangeOfTheAnswerIsSent) {
  Reader fence(api().api(), Text{"within { tree: 'L' queries { coordinates: 4 } radius: 1 }"});
  Reader prefix(api().api(), Text{"prefix { tree: 'L' k: 2 }"});
  for (const auto& [id, to] :
       {std::pair("b", 1.5), {"b", 2.0}, {"b", 3.0}, {"b", 3.5}, {"d", 11.0}}) {
    Move(id, to);
    Ok(fence.CatchUp());
    Ok(prefix.CatchUp());
  }
  EXPECT_THAT(fence.versions(), ElementsAre(2, 4));
  EXPECT_THAT(prefix.versions(), ElementsAre(2, 6));
}

TEST_F(WatchTest, ASlowReaderGetsChangesJoined) {
  Reader fence(api().api(), Text{"within { tree: 'L' queries { coordinates: 20 } radius: 1 }"});
  Ok(fence.CatchUp());
  for (int round = 0; round <= 100; ++round) Move("a", round % 2 == 0 ? 20 : 0);
  Ok(fence.CatchUp());
  EXPECT_THAT(fence.versions(), ElementsAre(1, 102));
  EXPECT_EQ(fence.members(), (Members{{0, "a"}}));
}

TEST_F(WatchTest, AFenceMovesWithItsPoint) {
  Reader fence(api().api(), Text{"within { tree: 'L' query_ids { strings: 'a' } radius: 1 }"});
  for (const auto& [id, to, inside] :
       {std::tuple("d", 9.0, "b"), {"c", 5.0, "b"}, {"a", 4.0, "c"}, {"b", 0.0, "c"}}) {
    Move(id, to);
    Ok(fence.CatchUp());
    EXPECT_EQ(fence.members(), (Members{{0, inside}}));
  }
}

TEST_F(WatchTest, AHiddenPointLeavesOnceAndStaysOut) {
  Reader fence(api().api(), Text{"within { tree: 'L' queries { coordinates: 4 } radius: 1 }"});
  Ok(fence.CatchUp());
  MakeOverdue("c");
  Ok(fence.CatchUp());
  EXPECT_EQ(fence.members(), Members());
  Move("a", 1);  // A version that still has the point.
  ExpireIn("L", 0);
  Ok(fence.CatchUp());
  EXPECT_THAT(fence.versions(), ElementsAre(1, 2));
}

TEST_F(WatchTest, ItEndsWhenItsQueryWouldFail) {
  EXPECT_TRUE(Fails(Reader(api().api(), {}).CatchUp(), kInvalidField, "`within`"));
  EXPECT_TRUE(Fails(Reader(api().api(), Text{"within { tree: 'L' count_only: true }"}).CatchUp(),
                    kInvalidField));
  EXPECT_TRUE(Fails(Reader(api().api(), Text{"net { tree: 'L' min_version: 9 }"}).CatchUp(),
                    kVersionNotReached));
  Reader net(api().api(), Text{"net { tree: 'L' radius: 2 }"});
  Ok(net.CatchUp());
  Ok(api().DeleteTree(Text{"tree: 'L'"}));
  EXPECT_TRUE(Fails(net.CatchUp(), kTreeNotFound));
}

}  // namespace
}  // namespace farpoint::test
