// Shorthands for the columnar messages of the API.
#pragma once

#include <cstdint>
#include <string>
#include <utility>
#include <vector>

#include "farpoint/v1/points.pb.h"
#include "farpoint/v1/trees.pb.h"

namespace farpoint {

// Makes points from their coordinates, point after point: x0, y0, x1, y1, ...
inline v1::Points MakePoints(const std::vector<double>& coordinates, uint32_t dimension) {
  v1::Points points;
  points.mutable_coordinates()->Add(coordinates.begin(), coordinates.end());
  points.set_dimension(dimension);
  return points;
}

inline v1::Points MakeTexts(const std::vector<std::string>& texts) {
  v1::Points points;
  points.mutable_texts()->Add(texts.begin(), texts.end());
  return points;
}

inline v1::Ids MakeUintIds(const std::vector<uint64_t>& numbers) {
  v1::Ids ids;
  ids.mutable_uints()->Add(numbers.begin(), numbers.end());
  return ids;
}

inline v1::Ids MakeStringIds(const std::vector<std::string>& strings) {
  v1::Ids ids;
  ids.mutable_strings()->Add(strings.begin(), strings.end());
  return ids;
}

inline v1::TagColumn MakeTag(const std::string& key, const std::vector<std::string>& values) {
  v1::TagColumn tag;
  tag.set_key(key);
  tag.mutable_values()->Add(values.begin(), values.end());
  return tag;
}

// Makes a filter that matches the points whose tag `key` is one of `values`.
inline v1::Filter MakeFilter(const std::string& key, const std::vector<std::string>& values) {
  v1::Filter filter;
  v1::Filter::Condition& condition = *filter.add_conditions();
  condition.set_key(key);
  condition.mutable_values()->Add(values.begin(), values.end());
  return filter;
}

// Each returns `filter` with one more condition, so that they nest.
inline v1::Filter WithRange(v1::Filter filter, const std::string& key, v1::Range range) {
  v1::Filter::Condition& condition = *filter.add_conditions();
  condition.set_key(key);
  *condition.mutable_range() = std::move(range);
  return filter;
}
inline v1::Filter WithBox(v1::Filter filter, const std::vector<double>& low,
                          const std::vector<double>& high) {
  v1::Box& box = *filter.add_conditions()->mutable_box();
  box.mutable_low()->Add(low.begin(), low.end());
  box.mutable_high()->Add(high.begin(), high.end());
  return filter;
}
inline v1::Filter WithBall(v1::Filter filter, v1::Points center, double radius) {
  v1::Ball& ball = *filter.add_conditions()->mutable_ball();
  *ball.mutable_center() = std::move(center);
  ball.set_radius(radius);
  return filter;
}
inline v1::Filter WithoutIds(v1::Filter filter, v1::Ids ids) {
  v1::Filter::Condition& condition = *filter.add_conditions();
  *condition.mutable_ids() = std::move(ids);
  condition.set_negate(true);
  return filter;
}

// Whether the points of this metric are bit vectors.
inline bool HasBits(v1::Metric metric) {
  return metric == v1::METRIC_HAMMING || metric == v1::METRIC_JACCARD;
}

inline int CountOf(const v1::Ids& ids) { return ids.uints_size() + ids.strings_size(); }

}  // namespace farpoint
