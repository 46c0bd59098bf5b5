#include "client/formats/batch_builder.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "client/columns.h"
#include "client/formats/column_names.h"
#include "client/formats/sample.h"

namespace farpoint::formats {
namespace {

const Cell& At(std::span<const Cell> cells, size_t column) {
  static constexpr Cell kMissing;
  return column < cells.size() ? cells[column] : kMissing;
}

absl::Status InColumn(const Schema& schema, size_t column, const absl::Status& status) {
  return Annotate(status, "column " + LabelOf(schema, column));
}

}  // namespace

BatchBuilder::BatchBuilder(const Plan& plan, const Schema& schema, const ReadOptions& options,
                           TextDecoder& decoder)
    : plan_(plan),
      options_(options),
      decoder_(decoder),
      point_(plan, schema, options),
      known_columns_(plan.width) {
  for (const size_t column : plan.tags) AddTag(schema, column);
}

void BatchBuilder::AddTag(const Schema& schema, size_t column) {
  std::string key =
      column < schema.names.size() ? schema.names[column] : std::to_string(column + 1);
  key = TagKeyOf(key).value_or(key);
  // Spells the key as --tag-columns does, so that the headers `Country` and `country` give the same
  // tag.
  for (const std::string& requested : options_.tag_columns) {
    if (NormalizeName(requested) == NormalizeName(key) &&
        std::ranges::count(options_.tag_columns, key) == 0)
      key = requested;
  }
  tags_.push_back({column, key, ""});
}

// Handles the JSON keys that first appear after the plan was made. A new tag is added, and a late
// id is an error.
absl::Status BatchBuilder::HandleNewKeys(const Schema& schema) {
  for (; known_columns_ < schema.names.size(); ++known_columns_) {
    const std::string& name = schema.names[known_columns_];
    if (TagKeyOf(name) || std::ranges::count(options_.tag_columns, ArrayKeyOf(name)) > 0)
      AddTag(schema, known_columns_);
    if (plan_.lacks_ids && IsOneOf(name, kIdNames))
      return BadFile("it has an id, and the records before it have none");
  }
  return absl::OkStatus();
}

void BatchBuilder::Preview(std::span<const Cell> cells) {
  for (const size_t column : plan_.point.columns) point_.Preview(At(cells, column));
}

absl::Status BatchBuilder::Add(const Schema& schema, std::span<const Cell> cells,
                               const Place& place, const std::optional<Cell>& id) {
  RETURN_IF_ERROR(CheckWidth(schema, cells));
  RETURN_IF_ERROR(HandleNewKeys(schema));
  for (Tag& tag : tags_) {
    if (const absl::Status status = ReadText(At(cells, tag.column), tag.value); !status.ok())
      return InColumn(schema, tag.column, status);
  }
  if (id) {
    if (const absl::Status status = ReadId(*id); !status.ok())
      return Annotate(status, "its line of --ids-file");
  } else if (plan_.id) {
    if (const absl::Status status = ReadId(At(cells, *plan_.id)); !status.ok())
      return InColumn(schema, *plan_.id, status);
  }
  RETURN_IF_ERROR(ReadPoint(schema, cells));
  Append(id || plan_.id);
  batch_.places.push_back(place);
  return absl::OkStatus();
}

Batch BatchBuilder::Take() {
  bytes_ = 0;
  batch_.request.mutable_points()->set_dimension(plan_.config.dimension());
  if (plan_.point.columns.empty()) batch_.request.clear_points();
  return std::exchange(batch_, {});
}

Batch BatchBuilder::Take(std::span<const size_t> tag_columns) {
  auto& columns = *batch_.request.mutable_tags();
  for (int index = columns.size(); index-- > 0;) {
    if (std::ranges::count(tag_columns, tags_[index].column) == 0) columns.DeleteSubrange(index, 1);
  }
  return Take();
}

// Rejects a row with too few or too many cells, since a missing or extra delimiter may have shifted
// them. Empty cells at the end are allowed. So are new JSON keys, unless they lengthen the point's
// array.
absl::Status BatchBuilder::CheckWidth(const Schema& schema, std::span<const Cell> cells) const {
  if (cells.size() == plan_.width) return absl::OkStatus();
  const auto width_mismatch = [&] {
    return BadRow(fmt::format("it has {} {}, not {}", cells.size(),
                              cells.size() == 1 ? "field" : "fields", plan_.width));
  };
  if (schema.is_table && cells.size() < plan_.filled_width) return width_mismatch();
  for (size_t column = plan_.width; column < cells.size(); ++column) {
    if (cells[column].IsEmpty()) continue;
    if (schema.is_table || schema.names.empty()) return width_mismatch();
    const std::string_view array_key = ArrayKeyOf(schema.names[column]);
    const std::vector<size_t>& point = plan_.point.columns;
    // A GeoJSON position may have an altitude.
    if (options_.columns.size() < 2 && schema.axes.empty() && !point.empty() &&
        array_key == ArrayKeyOf(schema.names[point[0]]) &&
        (plan_.config.metric() != v1::METRIC_HAVERSINE || !array_key.ends_with("coordinates")))
      return BadRow(fmt::format("\"{}\" has more than {} elements", array_key, point.size()));
  }
  return absl::OkStatus();
}

absl::Status BatchBuilder::ReadText(const Cell& cell, std::string& text) {
  ASSIGN_OR_RETURN(text, decoder_.Decode(cell.text));
  if (cell.kind == Cell::Kind::kNumber && text.empty()) text = fmt::format("{}", cell.number);
  if (options_.spreadsheet && text.starts_with('\'')) text.erase(0, 1);
  return absl::OkStatus();
}

absl::Status BatchBuilder::ReadId(const Cell& cell) {
  if (cell.IsEmpty()) return BadRow("the id is missing");
  if (plan_.config.id_type() == v1::ID_TYPE_STRING) {
    RETURN_IF_ERROR(ReadText(cell, string_id_));
    return string_id_.empty() ? BadRow("the id is missing") : absl::OkStatus();
  }
  std::optional<uint64_t> id = ParsePlainUint(cell.text);
  if (!id) {
    // Tries again with the text trimmed, or with the number of a binary format. A number from 2^53
    // up is refused, because it may have been rounded as a double.
    string_id_ = cell.text.empty() && cell.number < 0x1p53 ? fmt::format("{}", cell.number)
                                                           : Trim(cell.text);
    id = ParseUintId(string_id_);
  }
  if (!id)
    return BadRow(fmt::format(
        "{} is not a uint id; a tree made with --ids string keeps ids as they are typed",
        Quote(string_id_)));
  uint_id_ = *id;
  return absl::OkStatus();
}

absl::Status BatchBuilder::ReadPoint(const Schema& schema, std::span<const Cell> cells) {
  const v1::Metric metric = plan_.config.metric();
  point_.Clear();
  for (const size_t column : plan_.point.columns) {
    const Cell& cell = At(cells, column);
    const bool is_text = metric == v1::METRIC_LEVENSHTEIN && cell.kind != Cell::Kind::kMissing;
    if (const absl::Status status = is_text ? ReadText(cell, text_) : point_.Add(cell, cells);
        !status.ok())
      return InColumn(schema, column, status);
  }
  const std::vector<double>& coordinates = point_.coordinates();
  if (metric == v1::METRIC_ANGULAR && !coordinates.empty() &&
      std::ranges::count(coordinates, 0.0) == std::ssize(coordinates))
    return BadRow("a zero vector has no angle to any other");
  return absl::OkStatus();
}

void BatchBuilder::Append(bool has_id) {
  v1::UpsertPointsRequest& request = batch_.request;
  if (has_id && plan_.config.id_type() == v1::ID_TYPE_STRING)
    request.mutable_ids()->add_strings(string_id_);
  if (has_id && plan_.config.id_type() == v1::ID_TYPE_UINT)
    request.mutable_ids()->add_uints(uint_id_);
  v1::Points& points = *request.mutable_points();
  if (plan_.config.metric() == v1::METRIC_LEVENSHTEIN) points.add_texts(text_);
  if (HasBits(plan_.config.metric())) points.add_bit_strings(PackBits(point_.bits()).value_or(""));
  for (const double value : point_.coordinates()) {
    plan_.config.dtype() == v1::DTYPE_F32 ? points.add_coordinates_f32(static_cast<float>(value))
                                          : points.add_coordinates(value);
  }
  for (int index = 0; index < std::ssize(tags_); ++index) {
    if (index == request.tags_size()) request.add_tags()->set_key(tags_[index].key);
    v1::TagColumn& column = *request.mutable_tags(index);
    while (column.values_size() < std::ssize(batch_.places)) column.add_values();
    column.add_values(tags_[index].value);
    bytes_ += tags_[index].value.size() + 2;
  }
  bytes_ += sizeof uint_id_ + string_id_.size() + text_.size() + point_.bits().size() +
            point_.coordinates().size() *
                (plan_.config.dtype() == v1::DTYPE_F32 ? sizeof(float) : sizeof(double));
}

}  // namespace farpoint::formats
