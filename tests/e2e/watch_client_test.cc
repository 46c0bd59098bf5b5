// The C++ client's watches, on a real server.
#include "tests/support/api_fixture.h"
#include "tests/support/process.h"

namespace farpoint::test {
namespace {

using testing::ElementsAre;

class WatchClientTest : public ApiFixture {
 protected:
  WatchClientTest() {
    Ok(client_.CreateTree(Text{"tree: 'T' config { metric: METRIC_EUCLIDEAN dimension: 1 }"}));
    Ok(client_.UpsertPoints(Text{"tree: 'T' points { dimension: 1 coordinates: [0, 1, 4, 10] }"}));
  }

  // Restarts the server, and writes while it is on another port.
  void WriteUnseen(const v1::UpdatePointsRequest& update) {
    server_.reset();
    Ok(Server(folder_.path() / "data").Connect().UpdatePoints(update));
    server_ = std::make_unique<Server>(folder_.path() / "data",
                                       std::vector<std::string>{"--listen", address_});
  }

  std::unique_ptr<Server> server_ = std::make_unique<Server>(folder_.path() / "data");
  const std::string address_ = server_->AwaitAddress();
  const Client client_ = server_->Connect();
  std::stop_source stop_;
  std::vector<v1::WatchResponse> changes_;
};

TEST_F(WatchClientTest, FencesGoOnAfterARestartWithWhatChangedMeanwhile) {
  const auto on_change = [&](const v1::WatchResponse& change) {
    changes_.push_back(change);
    if (changes_.size() == 2) stop_.request_stop();
    if (changes_.size() == 1) {
      WriteUnseen(Text{R"(tree: 'T' ids { uints: [0, 3] } points { coordinates: [7, 2] }
                          tags { key: 'moved' values: 'yes' })"});
    }
    return absl::OkStatus();
  };
  Ok(client_.Watch(Text{R"(within { tree: 'T' queries { coordinates: 1 } radius: 1
                                    include_points: true include_tags: true })"},
                   on_change, stop_.get_token()));
  EXPECT_THAT(changes_.at(0).entered().ids().uints(), ElementsAre(0, 1));
  const v1::WatchResponse& change = changes_.at(1);
  EXPECT_EQ(change.version(), 2);
  EXPECT_THAT(change.left().ids().uints(), ElementsAre(0));
  EXPECT_THAT(change.entered().ids().uints(), ElementsAre(3));
  EXPECT_THAT(change.entered().points().coordinates(), ElementsAre(2));
  EXPECT_THAT(change.entered().tags(0).values(), ElementsAre("yes"));
}

TEST_F(WatchClientTest, ALargeChangeComesWholeAndACallbackEndsTheWatch) {
  constexpr int kCount = 200'000;
  Ok(client_.UpsertPoints(UniformBatch("T", {MetricKind::kEuclidean, 1}, 0, kCount, random_)));
  const auto on_change = [&](const v1::WatchResponse& change) {
    EXPECT_EQ(change.entered().distances_size(), kCount);
    return absl::AbortedError("enough");
  };
  EXPECT_EQ(
      client_.Watch(Text{"within { tree: 'T' queries { coordinates: 0 } radius: inf }"}, on_change),
      absl::AbortedError("enough"));
}

TEST_F(WatchClientTest, ADropEndsIt) {
  const auto drop = [&](const v1::WatchResponse&) {
    return client_.DeleteTree(Text{"tree: 'T'"}).status();
  };
  EXPECT_TRUE(Fails(client_.Watch(Text{"prefix { tree: 'T' k: 2 }"}, drop), kTreeNotFound));
}

}  // namespace
}  // namespace farpoint::test
