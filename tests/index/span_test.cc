// Searches through a segment that spans the small ones.
#include "tests/support/api_fixture.h"

namespace farpoint::test {
namespace {

class SpanTest : public ApiFixture {
 protected:
  SpanTest() {
    catalog_options_.merge_threads = 0;
    Perform(writer_.Create("T"), api(), model_);
    for (int batch = 0; batch < 8; ++batch) {
      Perform(writer_.Upsert("T", 100), api(), model_);
      // This builds the segment's tree, which keeps the next batch out of it.
      Ok(api().VerifyTree(Text{"tree: 'T'"}));
    }
    Perform(writer_.Delete("T", 40), api(), model_);
  }

  size_t SpanBytes() { return api().catalog().memory().caches().bytes(); }

  Writer writer_{kCube, IdType::kString, "", 1};
  Model model_;
};

TEST_F(SpanTest, ManyQueriesGetASpanAndTheSameAnswers) {
  ASSERT_GT(Describe("T").segment_count(), 3);
  Ok(api().Nearest(Text{"tree: 'T' k: 1 queries { coordinates: [0, 0, 0] }"}));
  EXPECT_EQ(SpanBytes(), 0);
  const ModelTree& tree = model_.at("T");
  for (const char* filter :
       {"", "filter { conditions { key: 'kind' values: 'b' negate: true } }"}) {
    v1::NearestRequest request = Text{fmt::format("tree: 'T' k: 3 include_tags: true {}", filter)};
    for (int round = 0; round < 3; ++round) {
      for (const auto& [id, point] : tree.points) request.mutable_query_ids()->add_strings(id);
    }
    const size_t before = SpanBytes();
    const v1::Neighbors found = Ok(api().Nearest(request)).neighbors();
    EXPECT_GT(SpanBytes(), before);
    for (uint32_t query = 0; query < tree.points.size(); query += 7) {
      const std::string& id = request.query_ids().strings(static_cast<int>(query));
      PointMap others = tree.Matching(request.filter());
      others.erase(id);
      EXPECT_EQ(HitsOf(found, query), ScanNearest(Metric(kCube), others, tree.points.at(id), 3));
    }
    for (int row = 0; row < found.distances_size(); ++row)
      EXPECT_EQ(TagsAt(found.tags(), row), tree.tags.at(found.ids().strings(row)));
  }
  for (int round = 0; round < 20; ++round) ExpectQueriesAgree(api(), model_, random_);
}

TEST_F(SpanTest, ASpanGoesWithItsVersion) {
  v1::NearestRequest request = Text{"tree: 'T' k: 1"};
  *request.mutable_queries() = UniformBatch("T", kCube, 0, 1000, random_).points();
  Ok(api().Nearest(request));
  EXPECT_GT(SpanBytes(), 0);
  Perform(writer_.Upsert("T", 1), api(), model_);
  EXPECT_EQ(SpanBytes(), 0);
}

}  // namespace
}  // namespace farpoint::test
