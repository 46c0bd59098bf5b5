#include "server/index/tree_config.h"

#include "base/errors.h"

namespace farpoint {

storage::ConfigRecord Encode(const TreeConfig& config) {
  storage::ConfigRecord record;
  record.set_metric(static_cast<uint32_t>(config.space.metric));
  record.set_dimension(config.space.dimension);
  record.set_dtype(static_cast<uint32_t>(config.space.dtype));
  record.set_id_type(static_cast<uint32_t>(config.id_type));
  record.set_merge_strategy(static_cast<uint32_t>(config.merge_strategy));
  record.set_lazy_move(config.merge_constants.lazy_move);
  record.set_cell_approximation(config.merge_constants.cell_approximation);
  record.set_tidy(config.merge_constants.tidy);
  record.set_bucket_ratio(config.merge_constants.bucket_ratio);
  record.set_bucket_count(config.merge_constants.bucket_count);
  return record;
}

absl::StatusOr<TreeConfig> Decode(const storage::ConfigRecord& record) {
  const TreeConfig config{
      {static_cast<MetricKind>(record.metric()), record.dimension(),
       static_cast<Dtype>(record.dtype())},
      record.id_type() == static_cast<uint32_t>(IdType::kUint) ? IdType::kUint : IdType::kString,
      record.merge_strategy() == static_cast<uint32_t>(MergeStrategy::kAuto)
          ? MergeStrategy::kAuto
          : MergeStrategy::kLinear,
      {record.lazy_move(), record.cell_approximation(), record.tidy(), record.bucket_ratio(),
       record.bucket_count()}};
  if (!config.space.IsValid() || !CheckMergeConstants(config.merge_constants).ok() ||
      Encode(config).SerializeAsString() != record.SerializeAsString()) {
    return Error(kDataDamaged, "its configuration is not valid");
  }
  return config;
}

}  // namespace farpoint
