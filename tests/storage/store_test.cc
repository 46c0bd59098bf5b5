// Data folders that are damaged, foreign, locked or newer.
#include <rocksdb/db.h>
#include <rocksdb/iostats_context.h>

#include "storage/keys.h"
#include "tests/support/store_fixture.h"
#include "tests/support/survivor.h"

namespace farpoint::test {
namespace {

namespace fs = std::filesystem;
using StoreTest = StoreFixture;

TEST_F(StoreTest, ALockedFolderIsRefused) {
  CreateL();
  EXPECT_TRUE(Fails(TryOpen(), kStorageFailed, "locked by another farpointd"));
  EXPECT_EQ(Describe("L").point_count(), 4);
}

TEST_F(StoreTest, LookingUpAReceiptReadsNoChunk) {
  const std::string key = storage::NameReceiptPrefix("T") + "request";
  storage::Batch batch;
  storage::SegmentRecord segment;
  batch.AddColumn(1, segment, 1,
                  [](storage::ByteSink sink) { sink(std::string(storage::kChunkBytes, 'x')); });
  batch.PutReceipt(key, Receipt(), /*replaced=*/std::nullopt);
  const storage::StoreOptions options{folder_.path() / "bare"};
  Ok(Ok(storage::Store::Open(options))->Commit(batch));

  const auto store = Ok(storage::Store::Open(options));
  rocksdb::get_iostats_context()->Reset();
  EXPECT_TRUE(Ok(store->ReadReceipts({&key, 1})[0]).has_value());
  EXPECT_GT(rocksdb::get_iostats_context()->bytes_read, 0);
  EXPECT_LT(rocksdb::get_iostats_context()->bytes_read, storage::kChunkBytes / 100);
}

TEST_F(StoreTest, ANewerOrForeignFormatIsRefused) {
  CreateL();
  ASSERT_TRUE(OpenRaw()->Put({}, storage::kFormatKey, "6").ok());
  EXPECT_TRUE(Fails(TryOpen(), kFormatTooNew, "it has format 6"));
  ASSERT_TRUE(OpenRaw()->Delete({}, storage::kFormatKey).ok());
  EXPECT_TRUE(Fails(TryOpen(), kDataDamaged, "not Farpoint's"));
}

TEST_F(StoreTest, AStoreKeepsItsFormatUntilItHoldsSomethingNewer) {
  const auto format = [&] {
    std::string value;
    EXPECT_TRUE(OpenRaw()->Get({}, storage::kFormatKey, &value).ok());
    return value;
  };
  Create("T", kCubeConfig);
  ASSERT_TRUE(OpenRaw()->Put({}, storage::kFormatKey, "1").ok());
  Ok(api().UpsertPoints(UniformBatch("T", kCube, 0, 1000, random_)));
  EXPECT_EQ(format(), "1");
  Ok(api().UpsertPoints(UniformBatch("T", kCube, 0, 1, random_)));
  EXPECT_EQ(format(), "2");
  ASSERT_TRUE(OpenRaw()->Put({}, storage::kFormatKey, "1").ok());
  Create("bits", "metric: METRIC_JACCARD dimension: 8");
  Ok(api().UpdatePoints(Text{"tree: 'T' ids { uints: 0 } tags { key: 'k' values: 'v' }"}));
  EXPECT_EQ(format(), "2");
  for (const size_t count : {1, 1000}) {  // In the journal, and in a segment.
    ASSERT_TRUE(OpenRaw()->Put({}, storage::kFormatKey, "2").ok());
    v1::UpsertPointsRequest batch = UniformBatch("T", kCube, 0, count, random_);
    batch.add_ttl_seconds(1e6);
    Ok(api().UpsertPoints(batch));
    EXPECT_EQ(format(), "3");
  }
  Create("wide", "metric: METRIC_EUCLIDEAN dimension: 16");
  Ok(api().UpsertPoints(
      UniformBatch("wide", {MetricKind::kEuclidean, 16, Dtype::kF64}, 0, 1000, random_)));
  for (const std::string chosen :
       {"ids { uints: 0 }", "filter { conditions { key: 'k' values: '' } }"}) {
    ASSERT_TRUE(OpenRaw()->Put({}, storage::kFormatKey, "3").ok());
    Ok(api().UpdatePoints(Text{"tree: 'wide' tags { key: 'k' values: 'v' } " + chosen}));
    EXPECT_EQ(format(), "4");
  }
  Ok(api().DeletePoints(Text{"tree: 'T' ids { uints: 0 } request_id: 'r'"}));
  EXPECT_EQ(format(), "5");
}

TEST_F(StoreTest, AGapOrAChangeInTheJournalIsDamage) {
  Create("T", kCubeConfig);
  for (int write = 0; write < 3; ++write)
    Ok(api().UpsertPoints(UniformBatch("T", kCube, write, 1, random_)));
  const std::string key =
      storage::JournalKey(Ok(api().catalog().Find("T"))->Current()->record.uid(), 1);
  std::string entry;
  ASSERT_TRUE(OpenRaw()->Get({}, key, &entry).ok());
  entry[entry.size() / 2] ^= 1;
  ASSERT_TRUE(OpenRaw()->Put({}, key, entry).ok());
  EXPECT_TRUE(
      Fails(api().GetTree(Text{"tree: 'T'"}), kDataDamaged, "after version 1 fails its hash"));
  ASSERT_TRUE(OpenRaw()->Delete({}, key).ok());
  EXPECT_TRUE(
      Fails(api().GetTree(Text{"tree: 'T'"}), kDataDamaged, "lacks the write after version 1"));
}

TEST_F(StoreTest, VerifyFindsAJournalThatEndsEarly) {
  CreateL();
  api().catalog().store().DeleteJournal(Ok(api().catalog().Find("L"))->Current()->record.uid(),
                                        std::array<uint64_t, 1>{0}, 0);
  EXPECT_TRUE(Fails(api().VerifyTree(Text{"tree: 'L'"}), kDataDamaged,
                    "the journal lacks the write after version 0"));
}

TEST_F(StoreTest, VerifyFindsAGapInTheJournal) {
  Create("T", kCubeConfig);
  for (int write = 0; write < 3; ++write)
    Ok(api().UpsertPoints(UniformBatch("T", kCube, write, 1, random_)));
  Ok(api().VerifyTree(Text{"tree: 'T'"}));
  api().catalog().store().DeleteJournal(Ok(api().catalog().Find("T"))->Current()->record.uid(),
                                        std::array<uint64_t, 1>{1}, 0);
  EXPECT_TRUE(Fails(api().VerifyTree(Text{"tree: 'T'"}), kDataDamaged,
                    "the journal lacks the write after version 1"));
}

TEST_F(StoreTest, TheJournalIsEmptiedWhenFullWhenIdleAndByADrop) {
  const auto entries = [&] {
    const auto db = OpenRaw();
    const std::unique_ptr<rocksdb::Iterator> entry(db->NewIterator({}));
    int count = 0;
    for (entry->Seek(storage::kJournalPrefix); entry->Valid(); entry->Next()) ++count;
    return count;
  };
  Create("T", kCubeConfig);
  const v1::UpsertPointsRequest batch = UniformBatch("T", kCube, 0, 500, random_);
  for (int write = 0; write < 200; ++write) Ok(api().UpsertPoints(batch));
  EXPECT_THAT(entries(), testing::AllOf(testing::Gt(0), testing::Lt(100)));
  catalog_options_.idle_delay = {};
  EXPECT_TRUE(Ok(Ok(api().catalog().Find("T"))->MergeOnce(nullptr)));
  EXPECT_EQ(entries(), 0);
  Ok(api().UpsertPoints(batch));
  Ok(api().DeleteTree(Text{"tree: 'T'"}));
  EXPECT_EQ(entries(), 0);
}

TEST_F(StoreTest, AFolderWithoutItsCurrentFileIsNotTakenForEmpty) {
  CreateL();
  Close();
  fs::remove(catalog_options_.store.database_dir() / "CURRENT");
  EXPECT_TRUE(Fails(TryOpen(), kDataDamaged, "CURRENT"));
  EXPECT_TRUE(fs::exists(Largest(".sst")));
}

TEST_F(StoreTest, ADamagedTreeIsNamedAndCanBeDroppedWhileOthersServe) {
  CreateL();
  Create("T", kCubeConfig);
  Ok(api().UpsertPoints(UniformBatch("T", kCube, 0, 1000, random_)));
  const uint64_t uid = Ok(api().catalog().Find("T"))->Current()->record.uid();
  ASSERT_TRUE(
      OpenRaw()
          ->Put({}, storage::ChunkKey(storage::SegmentKey(uid, 0), 1, 0), std::string(24'000, 0))
          .ok());

  EXPECT_TRUE(
      Fails(api().Prefix(Text{"tree: 'T' k: 1"}), kDataDamaged, "the tree \"T\" is damaged"));
  EXPECT_TRUE(Fails(api().UpsertPoints(UniformBatch("T", kCube, 0, 1, random_)), kDataDamaged));
  EXPECT_EQ(Ok(api().ListTrees({})).trees(1).state(), v1::TREE_STATE_DAMAGED);
  EXPECT_EQ(Ok(api().KCenter(Text{"tree: 'L' k: 2"})).radius(), 4);
  Ok(api().DeleteTree(Text{"tree: 'T'"}));
  Create("T", kCubeConfig);
}

TEST_F(StoreTest, VerifyFindsDamageOnDiskWhileTheTreeIsInMemory) {
  Create("T", kCubeConfig);
  Ok(api().UpsertPoints(UniformBatch("T", kCube, 0, 5000, random_)));
  Close();
  Ok(api().VerifyTree(Text{"tree: 'T'"}));
  FlipBit(Largest(".sst"), 50'000);
  EXPECT_TRUE(Fails(api().VerifyTree(Text{"tree: 'T'"}), kDataDamaged,
                    "the tree \"T\" is damaged: on disk"));
}

TEST_F(StoreTest, NoFlippedBitGivesAWrongAnswer) {
  Survivor survivor(kCube, IdType::kString, "T", 5);
  Ok(survivor.WriteUntilFailure(api(), 30));
  Close();
  const fs::path original = catalog_options_.store.data_dir;
  int noticed = 0;
  for (int round = 0; round < 40; ++round) {
    MoveToCopyOf(original, std::to_string(round));
    const fs::path table = Largest(".sst");
    FlipBit(table, Below(random_, fs::file_size(table)));
    const auto backend = LocalBackend::Open(catalog_options_);
    for (const auto& [name, tree] : survivor.model()) {
      const absl::Status status = backend.ok()
                                      ? (*backend)->GetTree(Text{"tree: '" + name + "'"}).status()
                                      : backend.status();
      if (status.ok()) {
        EXPECT_EQ(Observe(**backend, name).at(name), tree);
      } else {
        EXPECT_TRUE(Fails(status, kDataDamaged));
        ++noticed;
      }
    }
  }
  EXPECT_GT(noticed, 0);
}

}  // namespace
}  // namespace farpoint::test
