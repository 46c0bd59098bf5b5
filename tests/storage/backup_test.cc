#include "tests/support/store_fixture.h"

namespace farpoint::test {
namespace {

namespace fs = std::filesystem;
using BackupTest = StoreFixture;

TEST_F(BackupTest, ABackupTakenDuringWritesRestoresOneWholeVersion) {
  EXPECT_TRUE(Fails(api().CreateBackup({}), kNotConfigured, "--backup-dir"));
  Close();
  api_options_.backup_dir = folder_.path() / "backups";
  api_options_.backups_kept = 3;
  catalog_options_.merge_threads = 2;
  Writer writer(kCube, IdType::kUint, "", 3);
  Model model;
  Perform(writer.Create("T"), api(), model);
  std::vector<ModelTree> history{model.at("T")};
  std::map<uint32_t, uint64_t> acknowledged;  // Before each backup began.
  {
    const std::jthread writing([&](const std::stop_token& stop) {
      while (!stop.stop_requested() && history.size() < 300) {
        Perform(writer.Upsert("T", 20), api(), model);
        history.push_back(model.at("T"));
      }
    });
    for (int backup = 0; backup < 4; ++backup) {
      const uint64_t version = Describe("T").version();
      acknowledged[Ok(api().CreateBackup({})).backup_id()] = version;
    }
  }
  EXPECT_TRUE(Fails(storage::Restore(api_options_.backup_dir, 1, {folder_.path() / "new"}),
                    kNotConfigured, "no backup with the id 1"));
  for (uint32_t id = 2; id <= 4; ++id) {
    Close();
    EXPECT_TRUE(Fails(storage::Restore(api_options_.backup_dir, id, catalog_options_.store),
                      kNotConfigured, "never replaces"));
    catalog_options_.store.data_dir = folder_.path() / std::to_string(id);
    Ok(storage::Restore(api_options_.backup_dir, id, catalog_options_.store));
    const ModelTree restored = Observe(api()).at("T");
    EXPECT_GE(restored.version, acknowledged.at(id));
    EXPECT_EQ(restored, history.at(restored.version));
  }
}

TEST_F(BackupTest, ADamagedBackupLeavesNoStore) {
  api_options_.backup_dir = folder_.path() / "backups";
  CreateL();
  Ok(api().CreateBackup({}));
  FlipBit(fs::directory_iterator(api_options_.backup_dir / "shared_checksum")->path(), 20);
  const storage::StoreOptions target{folder_.path() / "restored"};
  EXPECT_TRUE(Fails(storage::Restore(api_options_.backup_dir, std::nullopt, target), kDataDamaged));
  EXPECT_FALSE(fs::exists(target.database_dir()));
}

class BackupFolderTest : public StoreFixture {
 protected:
  void SetUp() override {
    api_options_.backup_dir = folder_.path() / "backups";
    api_options_.backups_kept = 2;
    Create("T", kCubeConfig);
    Ok(api().UpsertPoints(UniformBatch("T", kCube, 0, 2000, random_)));
    Ok(api().CreateBackup({}));
  }

  size_t RestoredPoints(std::optional<uint32_t> id) {
    const TempFolder target;
    const storage::StoreOptions store{target.path() / "data"};
    Ok(storage::Restore(api_options_.backup_dir, id, store));
    return Observe(*Ok(LocalBackend::Open({.store = store}))).at("T").points.size();
  }
};

TEST_F(BackupFolderTest, ADamagedSharedFileIsCopiedAgain) {
  const fs::path shared =
      fs::directory_iterator(api_options_.backup_dir / "shared_checksum")->path();
  const std::vector<std::function<void()>> harms{
      [&] { FlipBit(shared, 5000); }, [&] { FlipBit(shared, fs::file_size(shared) - 20); },
      [&] { fs::resize_file(shared, 100); }, [&] { fs::remove(shared); }};
  for (uint64_t count = 2000; const auto& harm : harms) {
    harm();
    Ok(api().UpsertPoints(UniformBatch("T", kCube, count++, 1, random_)));
    const uint32_t id = Ok(api().CreateBackup({})).backup_id();
    EXPECT_EQ(RestoredPoints(id), count);
    EXPECT_EQ(RestoredPoints(id - 1), count - 1);
  }
}

TEST_F(BackupFolderTest, ADamagedStoreGivesNoBackupAndPurgesNone) {
  Ok(api().UpsertPoints(UniformBatch("T", kCube, 2000, 5000, random_)));
  Close();
  api();
  FlipBit(Largest(".sst"), 50'000);
  for (int attempt = 0; attempt < 3; ++attempt)
    EXPECT_TRUE(Fails(api().CreateBackup({}), kDataDamaged, "the store itself is damaged"));
  EXPECT_EQ(RestoredPoints(std::nullopt), 2000);
}

}  // namespace
}  // namespace farpoint::test
