// Failing writes, failing syncs, a full disk, and power that fails with bytes unsynced.
#include <spdlog/spdlog.h>

#include <iostream>

#include "tests/support/api_fixture.h"
#include "tests/support/crowd.h"
#include "tests/support/faulty_disk.h"
#include "tests/support/survivor.h"

namespace farpoint::test {
namespace {

class DiskFaultTest : public ApiFixture {
 protected:
  DiskFaultTest() {
    spdlog::set_level(spdlog::level::off);
    catalog_options_.store.env = disk_.env();
    catalog_options_.idle_delay = std::chrono::milliseconds(1);
  }
  ~DiskFaultTest() override { Close(); }

  // The disk dies at a random operation, and then the power goes.
  void Blackout() {
    const Backend& backend = api();
    disk_.Arm({.after = static_cast<int>(Below(random_, 80))});
    survivor_.WriteUntilFailure(backend, 1000).IgnoreError();
    Close();
    disk_.LosePower(random_);
  }

  FaultyDisk disk_;
  Survivor survivor_{kCube, IdType::kUint, "T", 1};
};

TEST_F(DiskFaultTest, APowerLossKeepsEveryAcknowledgedWrite) {
  for (int round = 0; round < Rounds(60) && !HasFailure(); ++round) {
    SCOPED_TRACE(round);
    Blackout();
    if (Below(random_, 3) == 0) {  // And again, during the recovery.
      disk_.Arm({.after = static_cast<int>(Below(random_, 25))});
      LocalBackend::Open(catalog_options_).IgnoreError();
      disk_.LosePower(random_);
    }
    ASSERT_TRUE(survivor_.NothingIsLost(api()));
    survivor_.Retry(api());
  }
  EXPECT_GT(survivor_.acknowledged(), Rounds(60));
  std::cout << survivor_.acknowledged() << " writes were acknowledged\n";
}

class CrowdDiskFaultTest : public DiskFaultTest, public testing::WithParamInterface<Space> {};
INSTANTIATE_TEST_SUITE_P(SomeSpaces, CrowdDiskFaultTest, testing::Values(kCube, kEmbedding),
                         [](const auto& info) { return TestName(info.param); });

TEST_P(CrowdDiskFaultTest, AFailedGroupOrAPowerLossKeepsEveryAcknowledgedWrite) {
  Crowd crowd(GetParam(), "T", 8);
  crowd.Begin(api());
  for (int round = 0; round < Rounds(40) && !HasFailure(); ++round) {
    SCOPED_TRACE(round);
    const Backend& backend = api();
    const bool loses_power = round % 2 == 0;
    disk_.Arm({.after = static_cast<int>(Below(random_, 60)),
               .lasting = loses_power || Below(random_, 2) == 0});
    crowd.WriteUntilFailure(backend, 30);
    if (loses_power) {
      Close();
      disk_.LosePower(random_);
    }
    disk_.Heal();
    crowd.RetryAndCheck(api());
  }
  crowd.Report();
}

TEST_F(DiskFaultTest, APowerLossDuringTheUpgradeFromFormat1LosesNothing) {
  namespace fs = std::filesystem;
  const auto open_copy = [&](const std::string& name) {
    Close();
    catalog_options_.store.data_dir = folder_.path() / name;
    fs::copy(FARPOINT_SOURCE_DIR "/tests/fixtures/format1/data", catalog_options_.store.data_dir,
             fs::copy_options::recursive);
    for (const auto& file : fs::recursive_directory_iterator(folder_.path()))
      fs::permissions(file, fs::perms::owner_all);
  };
  const Text write{"tree: 'euclidean' request_id: 'first' points { coordinates: [9, 9, 9] }"};
  open_copy("expected");
  const Model before = Observe(api());
  Ok(api().UpsertPoints(write));
  const Model after = Observe(api());
  for (int step = 0; step == 0 || disk_.Struck(); ++step) {
    SCOPED_TRACE(step);
    open_copy(std::to_string(step));
    disk_.Arm({.after = step});
    bool acknowledged = false;
    if (const auto backend = LocalBackend::Open(catalog_options_); backend.ok())
      acknowledged = (*backend)->UpsertPoints(write).ok();
    disk_.LosePower(random_);
    const Model found = Observe(api());
    EXPECT_TRUE(found == after || (found == before && !acknowledged));
    Ok(api().UpsertPoints(write));
    EXPECT_EQ(Observe(api()), after);
  }
}

TEST_F(DiskFaultTest, APowerLossAtTheVeryFirstStartLeavesAFolderThatOpens) {
  for (int after = 0; after == 0 || disk_.Struck(); ++after) {
    SCOPED_TRACE(after);
    catalog_options_.store.data_dir = folder_.path() / std::to_string(after);
    disk_.Arm({.after = after});
    LocalBackend::Open(catalog_options_).IgnoreError();
    disk_.LosePower(random_);
    EXPECT_EQ(Observe(api()), Model());
    Close();
  }
}

TEST_F(DiskFaultTest, TheCheckNoticesADiskThatIgnoresSyncs) {
  bool noticed = false;
  for (int round = 0; round < 30 && !noticed; ++round) {
    const Backend& backend = api();
    survivor_.Retry(backend);
    disk_.IgnoreSyncs();
    Blackout();
    const auto reopened = LocalBackend::Open(catalog_options_);
    noticed = !reopened.ok() || !survivor_.NothingIsLost(**reopened);
  }
  EXPECT_TRUE(noticed);
}

TEST_F(DiskFaultTest, AFailedWriteChangesNothingAndItsRetryCountsOnce) {
  for (int round = 0; round < Rounds(60) && !HasFailure(); ++round) {
    SCOPED_TRACE(round);
    const Backend& backend = api();
    const FaultyDisk::Fault fault{static_cast<int>(Below(random_, 30)), Below(random_, 3) > 0,
                                  Below(random_, 2) == 0};
    disk_.Arm(fault);
    const absl::Status status = survivor_.WriteUntilFailure(backend, 40);
    if (fault.lasting && fault.no_space) {
      EXPECT_TRUE(Fails(status, kDiskFull, "the disk is full"));
    }
    ExpectQueriesAgree(backend, survivor_.model(), random_);
    disk_.Heal();
    if (round % 4 == 0) Close();
    ASSERT_TRUE(survivor_.NothingIsLost(api()));
    survivor_.Retry(api());
  }
}

TEST_F(DiskFaultTest, AWriteWhoseSyncFailsSaysThatItsOutcomeIsUnknown) {
  catalog_options_.merge_threads = 0;
  CreateL();
  const Text write{"tree: 'L' request_id: 'r' ids { strings: 'e' } points { coordinates: 5 }"};
  disk_.Arm({.after = 1});  // The log takes the write, and then cannot sync it.
  EXPECT_TRUE(Fails(api().UpsertPoints(write), kOutcomeUnknown, "same request_id"));
  disk_.Heal();
  EXPECT_EQ(Ok(api().DeletePoints(Text{"tree: 'L' ids { strings: 'a' }"})).version(), 2);
  Close();
  EXPECT_EQ(Describe("L").point_count(), 3);
  EXPECT_EQ(Ok(api().UpsertPoints(write)).version(), 3);
}

TEST_F(DiskFaultTest, AServerStartsOnAFullDiskAndWritesOnceThereIsRoom) {
  CreateL();
  Close();
  disk_.Arm({.no_space = true});
  EXPECT_EQ(Ok(api().KCenter(Text{"tree: 'L' k: 2"})).radius(), 4);
  const Text remove{"tree: 'L' ids { strings: 'd' }"};
  EXPECT_TRUE(Fails(api().DeletePoints(remove), kDiskFull));
  disk_.Heal();
  EXPECT_EQ(Ok(api().DeletePoints(remove)).point_count(), 3);
}

}  // namespace
}  // namespace farpoint::test
