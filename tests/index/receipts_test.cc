// What the store keeps so that a write applies once.
#include <rocksdb/db.h>

#include "storage/keys.h"
#include "tests/support/store_fixture.h"

namespace farpoint::test {
namespace {

using testing::ElementsAre;

class ReceiptsTest : public StoreFixture {
 protected:
  // The size of each receipt of a write of points.
  std::vector<size_t> StoredSizes() {
    const auto db = OpenRaw();
    const std::unique_ptr<rocksdb::Iterator> entry(db->NewIterator({}));
    std::vector<size_t> sizes;
    for (entry->Seek(storage::kTreeReceiptPrefix);
         entry->Valid() && entry->key().starts_with(storage::kTreeReceiptPrefix); entry->Next())
      sizes.push_back(entry->value().size());
    return sizes;
  }
  absl::StatusOr<v1::UpsertPointsResponse> Put(const std::string& id, const std::string& request) {
    return api().UpsertPoints(Text{fmt::format(
        "tree: 'L' ids {{ strings: '{}' }} points {{ coordinates: 7 }} request_id: '{}'", id,
        request)});
  }
};

TEST_F(ReceiptsTest, AnIdServesOneRequest) {
  CreateL();
  EXPECT_EQ(Ok(Put("x", "r")).version(), 2);
  for (int start = 0; start < 2; ++start) {
    EXPECT_TRUE(Fails(Put("y", "r"), kInvalidField, "request_id"));
    EXPECT_EQ(Ok(Put("x", "r")).version(), 2);
    Close();
  }
  EXPECT_EQ(Describe("L").point_count(), 5);

  const std::string create = "tree: 'T' request_id: 'c' config { metric: METRIC_";
  Ok(api().CreateTree(Text{create + "HAVERSINE }"}));
  Ok(api().CreateTree(Text{create + "HAVERSINE }"}));
  EXPECT_TRUE(Fails(api().CreateTree(Text{create + "LEVENSHTEIN }"}), kInvalidField, "request_id"));
}

TEST_F(ReceiptsTest, AnUpdateKeepsABitForEachIdAndNoneOutlastsTheTree) {
  constexpr int kCount = 4000;
  Create("T", "metric: METRIC_EUCLIDEAN dimension: 1 id_type: ID_TYPE_STRING");
  v1::UpsertPointsRequest upsert = Text{"tree: 'T' points { dimension: 1 }"};
  v1::UpdatePointsRequest update = Text{"tree: 'T' tags { key: 'k' values: 'v' } request_id: 'u'"};
  for (int row = 0; row < kCount; ++row) {
    const std::string id = fmt::format("{:036}", row);
    update.mutable_ids()->add_strings(id);
    if (Below(random_, 2) == 0) continue;
    upsert.mutable_ids()->add_strings(id);
    upsert.mutable_points()->add_coordinates(row);
  }
  Ok(api().UpsertPoints(upsert));
  const v1::UpdatePointsResponse first = Ok(api().UpdatePoints(update));
  EXPECT_EQ(IdsOf(first.ids()), IdsOf(upsert.ids()));
  EXPECT_THAT(StoredSizes(), ElementsAre(testing::Lt(kCount / 8 + 100)));

  Ok(api().DeletePoints(Text{"tree: 'T' filter { conditions { key: 'k' values: 'v' } }"}));
  EXPECT_EQ(Ok(api().UpdatePoints(update)).SerializeAsString(), first.SerializeAsString());
  Ok(api().DeleteTree(Text{"tree: 'T'"}));
  EXPECT_THAT(StoredSizes(), ElementsAre());
}

TEST_F(ReceiptsTest, ASlotKeepsItsLatestReplyAndRefusesALateCopyOfAnEarlierWrite) {
  CreateL();
  for (int number = 1; number <= 50; ++number)
    Ok(Put("x", fmt::format("farpoint.slot/mine/{}", number)));
  EXPECT_EQ(StoredSizes().size(), 1);
  EXPECT_EQ(Ok(Put("x", "farpoint.slot/mine/50")).version(), 51);
  EXPECT_TRUE(Fails(Put("x", "farpoint.slot/mine/49"), kInvalidField, "request_id"));
  EXPECT_TRUE(Fails(Put("y", "farpoint.slot/mine/50"), kInvalidField, "request_id"));
  EXPECT_EQ(Ok(Put("x", "farpoint.slot/other/1")).version(), 52);
}

}  // namespace
}  // namespace farpoint::test
