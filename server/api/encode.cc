#include "server/api/encode.h"

#include <algorithm>
#include <cstring>

#include "base/errors.h"
#include "server/index/merge_policy.h"
#include "server/query/find_matches.h"

namespace farpoint {
namespace {

template <typename T>
void AddNumbers(std::string_view bytes, google::protobuf::RepeatedField<T>& numbers) {
  const int before = numbers.size();
  numbers.Resize(before + static_cast<int>(bytes.size() / sizeof(T)), 0);
  std::memcpy(numbers.Mutable(before), bytes.data(), bytes.size());
}

}  // namespace

size_t AddPoint(Point point, const Metric& metric, v1::Points& points) {
  const Space& space = metric.space();
  const std::string_view value = metric.ValueOf(point);
  points.set_dimension(space.dimension);
  if (space.dtype == Dtype::kF64) AddNumbers(value, *points.mutable_coordinates());
  if (space.dtype == Dtype::kF32) AddNumbers(value, *points.mutable_coordinates_f32());
  if (space.HasBits()) points.add_bit_strings(value.data(), value.size());
  if (space.metric == MetricKind::kLevenshtein) points.add_texts(value.data(), value.size());
  return value.size() + 4;
}

size_t AddTags(const Snapshot& snapshot, PointRef point, const storage::TreeRecord& tree,
               google::protobuf::RepeatedPtrField<v1::TagColumn>& tags) {
  while (tags.size() < tree.tag_keys_size()) {
    const std::string& key = tree.tag_keys(tags.size());
    tags.Add()->set_key(key);
  }
  const LabeledPoint labeled = snapshot.At(point);
  size_t bytes = 0;
  for (v1::TagColumn& tag : tags) {
    const std::string_view value = labeled.Tag(tag.key());
    tag.add_values(value.data(), value.size());
    bytes += value.size() + 4;
  }
  return bytes;
}

std::string DescribeId(Id id, IdType type) {
  return type == IdType::kUint ? std::to_string(UintOf(id)) : Quote(id);
}

v1::UpsertPointsResponse EncodeUpsert(const Receipt& receipt) {
  v1::UpsertPointsResponse response;
  response.set_version(receipt.version());
  response.set_upserted_count(receipt.upserted_count());
  response.set_replaced_count(receipt.removed_count());
  if (receipt.has_first_assigned_id()) response.set_first_assigned_id(receipt.first_assigned_id());
  response.set_point_count(receipt.point_count());
  response.set_distance_evaluations(receipt.distance_evaluations());
  *response.mutable_kept_rows() = receipt.kept_rows();
  return response;
}

v1::UpdatePointsResponse EncodeUpdate(const Receipt& receipt) {
  v1::UpdatePointsResponse response;
  response.set_version(receipt.version());
  response.set_updated_count(receipt.upserted_count());
  *response.mutable_ids()->mutable_uints() = receipt.uint_ids();
  *response.mutable_ids()->mutable_strings() = receipt.string_ids();
  response.set_point_count(receipt.point_count());
  return response;
}

v1::DeletePointsResponse EncodeDelete(const Receipt& receipt) {
  v1::DeletePointsResponse response;
  response.set_version(receipt.version());
  response.set_deleted_count(receipt.removed_count());
  response.set_point_count(receipt.point_count());
  return response;
}

v1::Guarantee EncodeGuarantee(double greedy_factor) {
  if (greedy_factor == kInfinity) return v1::GUARANTEE_BALL_TREE;
  return greedy_factor == 1 ? v1::GUARANTEE_EXACT : v1::GUARANTEE_APPROXIMATE;
}

v1::Tree EncodeNewTree(const std::string& name, const TreeConfig& config) {
  v1::Tree tree;
  tree.set_name(name);
  tree.set_state(v1::TREE_STATE_COMPACT);
  tree.set_guarantee(v1::GUARANTEE_EXACT);
  tree.set_greedy_factor(1);
  v1::TreeConfig& encoded = *tree.mutable_config();
  encoded.set_metric(static_cast<v1::Metric>(config.space.metric));
  encoded.set_dimension(config.space.dimension);
  encoded.set_dtype(static_cast<v1::Dtype>(config.space.dtype));
  encoded.set_id_type(static_cast<v1::IdType>(config.id_type));
  encoded.set_merge_strategy(static_cast<v1::MergeStrategy>(config.merge_strategy));
  v1::MergeConstants& constants = *encoded.mutable_merge_constants();
  constants.set_lazy_move(config.merge_constants.lazy_move);
  constants.set_cell_approximation(config.merge_constants.cell_approximation);
  constants.set_tidy(config.merge_constants.tidy);
  constants.set_bucket_ratio(config.merge_constants.bucket_ratio);
  constants.set_bucket_count(config.merge_constants.bucket_count);
  return tree;
}

v1::Tree EncodeTree(const Tree& tree, const PinnedVersion& pinned) {
  const Version& version = *pinned.version;
  v1::Tree encoded = EncodeNewTree(tree.name(), tree.config());
  encoded.set_version(version.number());
  Meter meter(tree.metric());
  const size_t overdue =
      pinned.hidden_until == 0
          ? 0
          : FindMatches(meter, version.snapshot, {{DueBy{pinned.hidden_until}}}).size();
  encoded.set_point_count(version.snapshot.size() - overdue);
  encoded.set_segment_count(version.snapshot.parts.size());
  encoded.set_memory_bytes(version.snapshot.MemoryBytes());
  *encoded.mutable_tag_keys() = version.record.tag_keys();
  encoded.set_merge_backlog(tree.MergeBacklog(version));
  if (!tree.IsSettled(version)) encoded.set_state(v1::TREE_STATE_MERGING);
  for (const Part& part : version.snapshot.parts) {
    encoded.set_deleted_count(encoded.deleted_count() + part.excluded_count());
    encoded.set_greedy_factor(
        std::max(encoded.greedy_factor(), part.segment->tree().guarantee.greedy_factor));
  }
  encoded.set_guarantee(EncodeGuarantee(encoded.greedy_factor()));
  if (encoded.greedy_factor() == kInfinity) encoded.clear_greedy_factor();
  return encoded;
}

}  // namespace farpoint
