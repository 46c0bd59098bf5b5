// The real server under SIGKILL, and the C++ client across its restarts.
#include <iostream>

#include "tests/support/api_fixture.h"
#include "tests/support/crowd.h"
#include "tests/support/process.h"
#include "tests/support/survivor.h"

namespace farpoint::test {
namespace {

using std::chrono::microseconds;

class CrashTest : public ApiFixture {
 protected:
  const std::filesystem::path data_ = folder_.path() / "data";
};

TEST_F(CrashTest, AKillAtAnyMomentKeepsEveryAcknowledgedWrite) {
  const std::vector<std::string> flags{"--compact-after", "0"};
  std::vector<Survivor> survivors{
      {kCube, IdType::kUint, "cube", 1},
      {{MetricKind::kHaversine, 2, Dtype::kF32}, IdType::kString, "globe", 2},
      {{MetricKind::kHamming, 64, Dtype::kNone}, IdType::kUint, "bits", 3},
      {kEmbedding, IdType::kUint, "wide", 4}};
  for (int round = 0; round <= Rounds(30) && !HasFailure(); ++round) {
    SCOPED_TRACE(round);
    if (Below(random_, 3) == 0) {  // A kill during the recovery.
      Server dying(data_, flags);
      dying.AwaitOutput("(listens)");
      std::this_thread::sleep_for(microseconds(Below(random_, 10'000)));
    }
    Server server(data_, flags);
    const RemoteBackend backend(server.Connect({.retry_for = {}}));
    for (Survivor& survivor : survivors) {
      ASSERT_TRUE(survivor.NothingIsLost(backend));
      survivor.Retry(backend);
    }
    std::vector<std::jthread> callers;
    callers.reserve(survivors.size());
    for (Survivor& survivor : survivors) {
      callers.emplace_back([&] {
        EXPECT_TRUE(absl::IsUnavailable(survivor.WriteUntilFailure(backend, INT32_MAX)));
      });
    }
    std::this_thread::sleep_for(microseconds(Below(random_, 80'000)));
    server.Stop(SIGKILL);
  }
  int acknowledged = 0;
  for (const Survivor& survivor : survivors) acknowledged += survivor.acknowledged();
  EXPECT_GT(acknowledged, 0);
  std::cout << acknowledged << " writes were acknowledged\n";
}

TEST_F(CrashTest, AKillKeepsEveryAcknowledgedWriteOfACrowd) {
  std::array crowds{Crowd(kCube, "T", 12), Crowd(kEmbedding, "wide", 4)};
  for (int round = 0; round <= Rounds(15) && !HasFailure(); ++round) {
    SCOPED_TRACE(round);
    Server server(data_, {"--compact-after", round % 2 == 0 ? "0" : "1000"});
    const RemoteBackend backend(server.Connect({.retry_for = {}}));
    for (Crowd& crowd : crowds) {
      if (round == 0) crowd.Begin(backend);
      crowd.RetryAndCheck(backend);
    }
    const auto write = [&](Crowd* crowd) { crowd->WriteUntilFailure(backend, INT32_MAX); };
    const std::array callers{std::jthread(write, &crowds.front()),
                             std::jthread(write, &crowds.back())};
    std::this_thread::sleep_for(microseconds(Below(random_, 80'000)));
    server.Stop(SIGKILL);
  }
  for (const Crowd& crowd : crowds) crowd.Report();
}

// The parameter is how many batches an upload may be ahead.
class UploadTest : public CrashTest, public testing::WithParamInterface<size_t> {};
INSTANTIATE_TEST_SUITE_P(Windows, UploadTest, testing::Values(1, 64),
                         testing::PrintToStringParamName());

TEST_P(UploadTest, ItStoresEachBatchOnceAcrossRestarts) {
  constexpr int kBatches = 640;
  auto server = std::make_unique<Server>(data_);
  const std::string address = server->AwaitAddress();
  const Client client = server->Connect();
  Ok(client.CreateTree(Text{"tree: 'T' config { metric: METRIC_EUCLIDEAN dimension: 1 }"}));
  std::vector<uint64_t> versions;
  Upload upload = client.StartUpload(
      [&](const v1::UpsertPointsResponse& ack) { versions.push_back(ack.version()); },
      {GetParam()});
  for (int batch = 0; batch < kBatches; ++batch) {
    // The server chooses the ids, so a batch that it applied twice would show.
    Ok(upload.Write(Text{fmt::format("tree: 'T' points {{ coordinates: {} }}", batch)}));
    if (batch % 105 != 102) continue;
    std::this_thread::sleep_for(microseconds(Below(random_, 3000)));
    server->Stop(batch % 2 == 0 ? SIGKILL : SIGTERM);
    server = std::make_unique<Server>(data_, std::vector<std::string>{"--listen", address});
  }
  Ok(upload.Finish());
  const v1::ScanPointsResponse scan = Ok(client.ScanPoints(Text{"tree: 'T'"}));
  ASSERT_EQ(scan.points().coordinates_size(), kBatches);
  ASSERT_EQ(versions.size(), kBatches);
  for (int batch = 0; batch < kBatches; ++batch) {
    EXPECT_EQ(scan.points().coordinates(batch), batch);
    EXPECT_EQ(versions[batch], batch + 1);
  }
}

TEST_P(UploadTest, ItTakesMoreBatchesAtOnceThanAStreamHolds) {
  Server server(data_);
  const Client client = server.Connect();
  Ok(client.CreateTree(Text{"tree: 'T' config { metric: METRIC_EUCLIDEAN dimension: 1 }"}));
  uint64_t acks = 0;
  Upload upload = client.StartUpload(
      [&](const v1::UpsertPointsResponse& ack) { EXPECT_EQ(ack.version(), ++acks); }, {GetParam()});
  Ok(upload.WriteMany(
      std::vector<v1::UpsertPointsRequest>(5000, Text{"tree: 'T' points { coordinates: 1 }"})));
  Ok(upload.Finish());
  EXPECT_EQ(acks, 5000);
}

TEST_P(UploadTest, ABurstArrivesWithoutAnotherCall) {
  Server server(data_);
  const Client client = server.Connect();
  Ok(client.CreateTree(Text{"tree: 'T' config { metric: METRIC_EUCLIDEAN dimension: 1 }"}));
  const v1::UpsertPointsRequest batch = Text{"tree: 'T' points { coordinates: 1 }"};
  Upload upload = client.StartUpload(nullptr, {GetParam()});
  for (uint64_t burst = 1; burst <= 3; ++burst) {
    for (int count = 0; count < 10; ++count) Ok(upload.Write(batch));
    EXPECT_TRUE(Eventually(
        [&] { return Ok(client.GetTree(Text{"tree: 'T'"})).tree().version() == 10 * burst; }));
  }
}

TEST_P(UploadTest, ItStopsAtTheBatchThatIsRefused) {
  Server server(data_);
  const Client client = server.Connect();
  Ok(client.CreateTree(Text{"tree: 'T' config { metric: METRIC_EUCLIDEAN dimension: 1 }"}));
  int acks = 0;
  Upload upload =
      client.StartUpload([&](const v1::UpsertPointsResponse&) { ++acks; }, {GetParam()});
  // It comes late enough to share a message.
  for (int batch = 0; batch < 300; ++batch) {
    upload
        .Write(
            Text{fmt::format("tree: 'T' points {{ coordinates: {} }}", batch == 210 ? "nan" : "1")})
        .IgnoreError();
  }
  EXPECT_TRUE(Fails(upload.Finish(), kInvalidPoint, "row 0"));
  EXPECT_EQ(acks, 210);
  EXPECT_EQ(Ok(client.GetTree(Text{"tree: 'T'"})).tree().point_count(), 210);
}

}  // namespace
}  // namespace farpoint::test
