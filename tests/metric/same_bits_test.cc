// Distances and exact answers have the same bits on every processor, so they can be compared with
// recorded hashes. `./dev test --arm` compares those of ARM with the same ones.
//
// The inputs come from std::mt19937_64 and exact arithmetic alone. The standard leaves the results
// of distributions, of std::shuffle and of std::sin to the library.
#include <hwy/targets.h>

#include "server/builder/segment_builder.h"
#include "tests/support/expect.h"
#include "tests/support/scene.h"

namespace farpoint::test {
namespace {

// FNV-1a.
class BitHash {
 public:
  void Add(std::string_view bytes) {
    for (const char byte : bytes) value_ = (value_ ^ static_cast<uint8_t>(byte)) * 16'777'619;
  }
  void Add(double number) { Add(BytesOf<double>({&number, 1})); }

  uint32_t value() const { return value_; }

 private:
  uint32_t value_ = 2'166'136'261;
};

struct RecordedHashes {
  Space space;
  uint32_t distances;
  uint32_t neighbors;
  uint32_t order;
};

void PrintTo(const RecordedHashes& recorded, std::ostream* out) {
  *out << Describe(recorded.space);
}

// Stored trees and other replicas hold these bits, so a hash may change only with the inputs. In 3
// dimensions the packed route builds and searches, in 9 it only searches, and 70 take the scan
// route.
std::vector<RecordedHashes> AllRecordedHashes() {
  using enum MetricKind;
  using enum Dtype;
  return {
      {{kEuclidean, 3, kF32}, 0x812c1f35, 0x6623c517, 0x022b0851},
      {{kEuclidean, 3, kF64}, 0xb9bf016c, 0xc4817873, 0xecf9bacc},
      {{kEuclidean, 9, kF32}, 0x9ce7ee1e, 0xcce2e1cd, 0x6908a624},
      {{kEuclidean, 9, kF64}, 0x13b441a1, 0x8198c375, 0xee9d9a3c},
      {{kEuclidean, 70, kF32}, 0xa265d5bb, 0x73c57fed, 0x49b6bf59},
      {{kEuclidean, 70, kF64}, 0xdfe95785, 0x15ad8e3d, 0x23de3468},
      {{kManhattan, 3, kF32}, 0x3307afa5, 0x9faf7f2b, 0x0b55d0fb},
      {{kManhattan, 3, kF64}, 0x0e9d3636, 0x04e106b2, 0x4389422c},
      {{kManhattan, 9, kF32}, 0x2188e5f6, 0x2a3a9911, 0x9bb7f23a},
      {{kManhattan, 9, kF64}, 0x23ca8c71, 0x95a13fd8, 0xea0f8dc2},
      {{kManhattan, 70, kF32}, 0x16b1f0ff, 0x0a61184b, 0x8762b0e9},
      {{kManhattan, 70, kF64}, 0x4480ff94, 0x8683be4e, 0x52abf18c},
      {{kChebyshev, 3, kF32}, 0x251e9411, 0x65dbe771, 0x521d2aae},
      {{kChebyshev, 3, kF64}, 0xd18e306b, 0x9238dba6, 0xc1e9e5f6},
      {{kChebyshev, 9, kF32}, 0xc3fa972e, 0x8e386f03, 0xb5b0a74f},
      {{kChebyshev, 9, kF64}, 0x51bfea73, 0x450701bf, 0x024b0293},
      {{kChebyshev, 70, kF32}, 0x6d9e62cc, 0x020814c6, 0xab9bdb96},
      {{kChebyshev, 70, kF64}, 0xdb4281a4, 0x2934447f, 0x1de28d31},
      {{kAngular, 3, kF32}, 0x4e1e1f9b, 0x68255711, 0xf03ce43e},
      {{kAngular, 3, kF64}, 0x039a59dd, 0xb418e945, 0x9c3d50d2},
      {{kAngular, 9, kF32}, 0x1892dbef, 0x5f19068e, 0x931ecc1d},
      {{kAngular, 9, kF64}, 0xcc793ca2, 0xebafc214, 0x81896f33},
      {{kAngular, 70, kF32}, 0xc457008d, 0xbf6604f0, 0x7268492e},
      {{kAngular, 70, kF64}, 0xdee6d60c, 0xf361747f, 0xfe402021},
      {{kHaversine, 2, kF32}, 0x61babc1f, 0x90dd7ce5, 0x29022df6},
      {{kHaversine, 2, kF64}, 0x965b9361, 0x3d9edc7e, 0xf3a972f3},
      {{kHamming, 203, kNone}, 0x0d1e717d, 0xd9e3aa50, 0x8d498879},
      {{kJaccard, 603, kNone}, 0xbb58f320, 0x8514795e, 0x76ef69ed},
      {{kLevenshtein, 0, kNone}, 0x0f9723ba, 0x631022e5, 0x4f63620b},
  };
}

class SameBitsTest : public testing::TestWithParam<RecordedHashes> {
 protected:
  ~SameBitsTest() override { hwy::SetSupportedTargetsForTest(0); }

  // Two segments, so that an order is computed and not just read off a stored tree.
  void MakeInputs(Shape shape) {
    Random random(static_cast<uint64_t>(shape));
    uint64_t next_id = 0;
    const auto table_of = [&](size_t count) {
      PointTable table{snapshot_.metric.NewColumn(), NewIdColumn(IdType::kUint)};
      while (table.size() < count) {
        Ok(snapshot_.metric.Append(RandomValue(GetParam().space, shape, random), table.points));
        AppendUintId(next_id++, table.ids);
      }
      return table;
    };
    Meter meter(snapshot_.metric);
    snapshot_.parts.clear();
    for (const size_t count : {600, 100})
      snapshot_.parts.push_back({Ok(BuildSegment(meter, table_of(count), {})), nullptr});
    queries_ = table_of(8).points;
  }

  void AddDistances(BitHash& hash) const {
    std::vector<PointRef> points = snapshot_.AllPoints();
    std::ranges::sort(points, {}, [&](PointRef point) { return snapshot_.IdOf(point); });
    for (Row row = 0; row < queries_.size(); ++row) {
      for (const PointRef point : points)
        hash.Add(snapshot_.metric.Distance(queries_[row], snapshot_.PointOf(point)));
    }
  }

  // Those of a group of queries, and of the first alone.
  void AddNeighbors(BitHash& hash) const {
    Meter meter(snapshot_.metric);
    std::vector<Point> group(queries_.size());
    for (Row row = 0; row < group.size(); ++row) group[row] = queries_[row];
    for (const size_t size : {group.size(), size_t{1}}) {
      for (const size_t k : {1, 10, 40}) {
        std::vector<std::vector<Neighbor>> found(size);
        SearchGroup(meter, snapshot_, {group.data(), size}, {.k = k}, found);
        for (const auto& neighbors : found) {
          for (const auto& [distance, point] : neighbors) {
            hash.Add(snapshot_.IdOf(point));
            hash.Add(distance);
          }
        }
      }
    }
  }

  void AddOrder(BitHash& hash) const {
    Meter meter(snapshot_.metric);
    OrderCache cache;
    const GreedyAnswer order = Ok(Answer(meter, snapshot_, cache, {}));
    for (const Ranked& ranked : order.points) {
      hash.Add(snapshot_.IdOf(ranked.point));
      hash.Add(ranked.insertion_distance);
      hash.Add(snapshot_.IdOf(order.points[ranked.predecessor].point));
    }
  }

  Snapshot snapshot_{Metric(GetParam().space), {}};
  Column queries_;
};

TEST_P(SameBitsTest, EveryTargetGivesTheRecordedHashes) {
  for (const int64_t target : SimdTargets()) {
    SCOPED_TRACE(testing::Message() << "target " << target);
    hwy::SetSupportedTargetsForTest(target);
    snapshot_.metric = Metric(GetParam().space);  // It chooses its kernels when it is made.
    BitHash distances;
    BitHash neighbors;
    BitHash order;
    for (const Shape shape : {Shape::kUniform, Shape::kGrid, Shape::kClusters, Shape::kSpread}) {
      MakeInputs(shape);
      AddDistances(distances);
      AddNeighbors(neighbors);
      AddOrder(order);
    }
    EXPECT_EQ(distances.value(), GetParam().distances);
    EXPECT_EQ(neighbors.value(), GetParam().neighbors);
    EXPECT_EQ(order.value(), GetParam().order);
  }
}

INSTANTIATE_TEST_SUITE_P(, SameBitsTest, testing::ValuesIn(AllRecordedHashes()),
                         [](const auto& info) { return TestName(info.param.space); });

}  // namespace
}  // namespace farpoint::test
