#pragma once

#include "absl/status/statusor.h"
#include "server/builder/segment_builder.h"
#include "storage/records.pb.h"

namespace farpoint {

// What is fixed when a tree is created.
struct TreeConfig {
  Space space;
  IdType id_type = IdType::kUint;
  MergeStrategy merge_strategy = MergeStrategy::kAuto;
  Constants merge_constants = Constants::ForMerge();

  BuildOptions build_options() const { return {merge_strategy, {merge_constants}}; }
  PointTable NewTable() const { return {Metric(space).NewColumn(), NewIdColumn(id_type)}; }
};

// The first format of the store that has trees of this metric.
inline int FirstFormatWith(MetricKind metric) { return metric == MetricKind::kJaccard ? 2 : 1; }

storage::ConfigRecord Encode(const TreeConfig& config);
// DATA_DAMAGED unless Encode() could have made the record.
absl::StatusOr<TreeConfig> Decode(const storage::ConfigRecord& record);

}  // namespace farpoint
