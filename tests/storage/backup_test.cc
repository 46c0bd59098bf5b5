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

}  // namespace
}  // namespace farpoint::test
