#include "client/cli/point_columns.h"

#include "client/columns.h"
#include "client/formats/column_names.h"

namespace farpoint::cli {
namespace {

std::vector<std::string> NamesOfPoint(const v1::TreeConfig& config) {
  if (config.metric() == v1::METRIC_HAVERSINE) return {"lat", "lon"};
  if (config.metric() == v1::METRIC_LEVENSHTEIN) return {"text"};
  if (HasBits(config.metric())) return {"bits"};
  std::vector<std::string> names(config.dimension());
  for (size_t axis = 0; axis < names.size(); ++axis) {
    names[axis] = names.size() <= formats::kAxisNames.size()
                      ? std::string(formats::kAxisNames[axis])
                      : "v" + std::to_string(axis);
  }
  return names;
}

}  // namespace

PointColumns::PointColumns(const v1::Tree& tree, bool with_point, bool with_tags) {
  if (with_point) point_names_ = NamesOfPoint(tree.config());
  if (with_tags) tag_keys_.assign(tree.tag_keys().begin(), tree.tag_keys().end());
}

std::vector<std::string> PointColumns::Names(std::vector<std::string> first) const {
  first.insert(first.end(), point_names_.begin(), point_names_.end());
  for (const std::string& key : tag_keys_) first.push_back(std::string(formats::kTagPrefix) + key);
  return first;
}

void PointColumns::AddPoint(const v1::Points& points, int row, std::vector<Value>& values) const {
  const auto dimension = static_cast<int>(points.dimension());
  if (!points.texts().empty()) {
    values.emplace_back(points.texts(row));
  } else if (!points.bit_strings().empty()) {
    std::string bits;
    for (int bit = 0; bit < dimension; ++bit)
      bits += (points.bit_strings(row)[bit / 8] & (0x80 >> (bit % 8))) != 0 ? '1' : '0';
    values.emplace_back(std::move(bits));
  } else {
    for (int at = row * dimension; at < (row + 1) * dimension; ++at) {
      values.emplace_back(points.coordinates().empty() ? double{points.coordinates_f32(at)}
                                                       : points.coordinates(at));
    }
  }
}

// Appends the row's value for each known tag. Tags can be matched by position, because a tree's
// keys keep their order and new ones come last.
void PointColumns::AddTags(const google::protobuf::RepeatedPtrField<v1::TagColumn>& tags, int row,
                           std::vector<Value>& values) const {
  for (int tag = 0; tag < std::ssize(tag_keys_); ++tag) {
    const bool has =
        tag < tags.size() && tags[tag].key() == tag_keys_[tag] && !tags[tag].values(row).empty();
    values.push_back(has ? Value(tags[tag].values(row)) : Value());
  }
}

}  // namespace farpoint::cli
