#include "client/formats/update_batches.h"

#include <algorithm>
#include <utility>

#include "client/formats/column_names.h"

namespace farpoint::formats {

UpdateBatches::UpdateBatches(const Plan& plan, const ReadOptions& options, TextDecoder& decoder,
                             OnBatch on_batch)
    : plan_(plan),
      plan_without_point_(plan),
      options_(options),
      decoder_(decoder),
      on_batch_(std::move(on_batch)) {
  plan_without_point_.point.columns.clear();
}

absl::Status UpdateBatches::Add(const Schema& schema, std::span<const Cell> cells,
                                const Place& place, const std::optional<Cell>& id) {
  ASSIGN_OR_RETURN(const Shape shape, ShapeOf(schema, cells));
  const size_t id_column = plan_.id.value_or(cells.size());
  std::string key(id ? id->text : id_column < cells.size() ? cells[id_column].text : "");
  if (const std::optional<uint64_t> number = ParseUintId(Trim(key))) key = std::to_string(*number);
  if (const auto earlier = shapes_.find(key); earlier != shapes_.end() && earlier->second != shape)
    RETURN_IF_ERROR(Flush());
  BatchBuilder& builder = builders_
                              .try_emplace(shape, shape.has_point ? plan_ : plan_without_point_,
                                           schema, options_, decoder_)
                              .first->second;
  const size_t before = builder.bytes();
  RETURN_IF_ERROR(builder.Add(schema, cells, place, id));
  shapes_.emplace(std::move(key), shape);
  ++rows_;
  bytes_ += builder.bytes() - before;
  return absl::OkStatus();
}

absl::Status UpdateBatches::Flush() {
  shapes_.clear();
  rows_ = bytes_ = 0;
  for (auto& [shape, builder] : std::exchange(builders_, {})) {
    if (builder.rows() > 0) RETURN_IF_ERROR(on_batch_(builder.Take(shape.tags)));
  }
  return absl::OkStatus();
}

absl::StatusOr<UpdateBatches::Shape> UpdateBatches::ShapeOf(const Schema& schema,
                                                            std::span<const Cell> cells) const {
  Shape shape;
  for (size_t column = 0; column < cells.size(); ++column) {
    if (cells[column].kind == Cell::Kind::kMissing) continue;
    const std::string& name = schema.names[column];
    if (TagKeyOf(name) || std::ranges::count(plan_.tags, column) > 0) {
      shape.tags.push_back(column);
    } else if (plan_.point.columns.empty() && column >= plan_.width &&
               (IsPointName(name, plan_.config.metric()) ||
                (ArrayKeyOf(name) != name && cells[column].kind == Cell::Kind::kNumber))) {
      return BadFile(
          "it seems to have a point, and the first records have none; put such a record first");
    }
  }
  shape.has_point = std::ranges::any_of(plan_.point.columns, [&](size_t column) {
    return column < cells.size() && cells[column].kind != Cell::Kind::kMissing;
  });
  return shape;
}

}  // namespace farpoint::formats
