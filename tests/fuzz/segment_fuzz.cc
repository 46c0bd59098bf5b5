// Damage to a stored segment that its hashes did not catch: it is refused, or is safe to query.

#include <cstdlib>
#include <map>

#include "server/greedy/audit.h"
#include "server/index/segment_codec.h"
#include "server/query/apply_filter.h"
#include "server/query/farthest.h"
#include "server/query/greedy_query.h"
#include "server/query/search.h"

namespace farpoint {
namespace {

struct Stored {
  storage::ConfigRecord config;
  storage::SegmentRecord record;
  std::map<uint32_t, std::string> columns;
};

// The fuzzer's bytes, taken from the front.
struct Choices {
  std::string Bytes(size_t most) { return std::string(Take(Below(most + 1))); }
  size_t Below(size_t limit) {
    size_t number = 0;
    for (const char byte : Take(limit > 256 ? 2 : 1))
      number = number * 256 + static_cast<uint8_t>(byte);
    return number % limit;
  }
  std::string_view Take(size_t count) {
    return std::exchange(rest, rest.substr(std::min(count, rest.size()))).substr(0, count);
  }

  std::string_view rest;
};

Stored StoreSample(const TreeConfig& config) {
  const Metric metric(config.space);
  PointTable table = config.NewTable();
  TagColumnBuilder tag("kind");
  for (size_t row = 0; row < 40; ++row) {
    std::vector<double> coordinates(config.space.dimension, static_cast<double>(1 + row % 7));
    if (config.space.HasCoordinates()) coordinates[0] = static_cast<double>(row);
    (config.space.HasCoordinates() ? metric.AppendCoordinates(coordinates, table.points)
                                   : metric.Append(std::to_string(10 + row), table.points))
        .IgnoreError();
    config.id_type == IdType::kUint ? AppendUintId(row, table.ids)
                                    : table.ids.Append(std::to_string(row));
    tag.Append(row % 3 == 0 ? "a" : "");
  }
  table.tags.push_back(std::move(tag).Finish());
  Meter meter(metric);
  const std::shared_ptr<const Segment> segment = *BuildSegment(meter, table, {});
  storage::Batch batch;
  Stored stored{Encode(config), EncodeSegment(metric, *segment, 0, 0, batch), {}};
  int column = 0;
  batch.ForEachChunk([&](const std::string& /*key*/, std::string_view bytes) {
    stored.columns[stored.record.columns(column++).kind()] = bytes;
  });
  return stored;
}

void Damage(Stored& stored, Choices& input) {
  const auto choice = input.Below(stored.columns.size() + 2);
  if (choice == stored.columns.size()) {
    stored.record.MergeFromString(input.Bytes(24));
  } else if (choice == stored.columns.size() + 1) {
    stored.config.MergeFromString(input.Bytes(12));
  } else {
    std::string& bytes = std::next(stored.columns.begin(), static_cast<ptrdiff_t>(choice))->second;
    const auto at = input.Below(bytes.size() + 1);
    const std::string patch = input.Bytes(8);
    bytes.replace(at, input.Below(16) == 1 ? 4 : patch.size(), patch);
  }
}

void Query(const Snapshot& snapshot) {
  Meter meter(snapshot.metric);
  const Segment& segment = *snapshot.parts[0].segment;
  const Point query = segment.points()[0];
  std::vector<Neighbor> found;
  Search(meter, *ApplyFilter(snapshot, {{TagIn{"kind", {"a"}}}}), query, {.k = 5}, found);
  uint64_t count = 0;
  CountGroup(meter, snapshot, {&query, 1}, 3, {&count, 1});
  FindFarthest(meter, snapshot, query, 5);
  for (const bool approximate : {false, true}) {
    OrderCache cache;
    Answer(meter, snapshot, cache, {.approximate = approximate}).IgnoreError();
  }
  Audit(meter, segment.tree(), segment.points(), segment.ids()).IgnoreError();
  JoinSegments(meter, snapshot, Refinement::kNone, {MergeStrategy::kLinear}).IgnoreError();
}

}  // namespace
}  // namespace farpoint

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace farpoint;
  static const std::array kSamples{
      StoreSample({{MetricKind::kEuclidean, 3, Dtype::kF32}}),
      StoreSample({{MetricKind::kHaversine, 2, Dtype::kF64}, IdType::kString}),
      StoreSample({{MetricKind::kAngular, 14, Dtype::kF32}}),
      StoreSample({{MetricKind::kHamming, 16, Dtype::kNone}}),
      StoreSample({{MetricKind::kLevenshtein, 0, Dtype::kNone}, IdType::kString})};
  Choices input{{reinterpret_cast<const char*>(data), size}};
  Stored stored = kSamples[input.Below(kSamples.size())];
  std::vector<Row> deleted(input.Below(4));
  for (Row& row : deleted) row = input.Below(45);
  while (!input.rest.empty()) Damage(stored, input);

  const absl::StatusOr<TreeConfig> config = Decode(stored.config);
  if (!config.ok()) return 0;
  const auto read = [&](const storage::ColumnRecord& column) {
    return stored.columns[column.kind()];
  };
  const absl::StatusOr<Part> part = DecodeSegment(*config, stored.record, read, deleted);
  if (part.ok()) Query({Metric(config->space), {*part}});
  if (!part.ok() && !absl::IsDataLoss(part.status())) std::abort();
  return 0;
}
