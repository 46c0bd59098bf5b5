#include "tests/support/messages.h"

#include <cstring>

#include "tests/support/expect.h"

namespace farpoint::test {
namespace {

template <typename T>
void PutNumbers(std::string_view value, google::protobuf::RepeatedField<T>& numbers) {
  for (size_t at = 0; at < value.size(); at += sizeof(T))
    std::memcpy(numbers.Add(), &value[at], sizeof(T));
}

}  // namespace

std::string UintId(uint64_t number) {
  Column ids = NewIdColumn(IdType::kUint);
  AppendUintId(number, ids);
  return std::string(ids[0]);
}

std::vector<std::string> IdsOf(const v1::Ids& ids) {
  std::vector<std::string> all(ids.strings().begin(), ids.strings().end());
  for (const uint64_t number : ids.uints()) all.push_back(UintId(number));
  return all;
}

void PutId(const std::string& id, IdType type, v1::Ids& ids) {
  type == IdType::kUint ? ids.add_uints(UintOf(id)) : ids.add_strings(id);
}

void PutValue(std::string_view value, const Space& space, v1::Points& points) {
  points.set_dimension(space.dimension);
  if (space.dtype == Dtype::kF64) PutNumbers(value, *points.mutable_coordinates());
  if (space.dtype == Dtype::kF32) PutNumbers(value, *points.mutable_coordinates_f32());
  if (space.HasBits()) points.add_bit_strings(std::string(value));
  if (space.metric == MetricKind::kLevenshtein) points.add_texts(std::string(value));
}

std::vector<std::string> ValuesOf(const v1::Points& points, const Space& space) {
  const auto& strings = space.HasBits() ? points.bit_strings() : points.texts();
  std::vector<std::string> values(strings.begin(), strings.end());
  const std::string_view bytes =
      space.dtype == Dtype::kF32
          ? BytesOf(std::span(points.coordinates_f32().data(), points.coordinates_f32_size()))
          : BytesOf(std::span(points.coordinates().data(), points.coordinates_size()));
  const size_t width = Metric(space).value_width();
  for (size_t at = 0; at < bytes.size(); at += width) values.emplace_back(bytes.substr(at, width));
  return values;
}

std::string PointOf(const Metric& metric, std::string_view value) {
  Column points = metric.NewColumn();
  Ok(metric.Append(value, points));
  return std::string(points[0]);
}

std::vector<Hit> HitsOf(const v1::Neighbors& neighbors, uint32_t query) {
  const std::vector<std::string> ids = IdsOf(neighbors.ids());
  std::vector<Hit> hits;
  for (int row = 0; row < neighbors.queries_size(); ++row) {
    if (neighbors.queries(row) == query) hits.push_back({ids.at(row), neighbors.distances(row)});
  }
  return hits;
}

std::vector<Step> StepsOf(const v1::Order& order) {
  const std::vector<std::string> ids = IdsOf(order.ids());
  const std::vector<std::string> predecessors = IdsOf(order.predecessors());
  std::vector<Step> steps;
  steps.reserve(ids.size());
  for (int row = 0; row < order.insertion_distances_size(); ++row)
    steps.push_back({ids.at(row), order.insertion_distances(row), predecessors.at(row)});
  return steps;
}

}  // namespace farpoint::test
