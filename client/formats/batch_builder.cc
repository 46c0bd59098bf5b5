#include "client/formats/batch_builder.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "client/columns.h"
#include "client/formats/column_names.h"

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

std::optional<std::string> PackBits(std::string_view bits) {
  std::string packed((bits.size() + 7) / 8, 0);
  for (size_t bit = 0; bit < bits.size(); ++bit) {
    if (bits[bit] != '0' && bits[bit] != '1') return std::nullopt;
    if (bits[bit] == '1')
      packed[bit / 8] = static_cast<char>(packed[bit / 8] | (0x80 >> (bit % 8)));
  }
  return packed;
}

BatchBuilder::BatchBuilder(const Plan& plan, const Schema& schema, const ReadOptions& options,
                           TextDecoder& decoder)
    : plan_(plan),
      options_(options),
      decoder_(decoder),
      numbers_({options.decimal, schema.semicolons, plan.config.metric() == v1::METRIC_HAVERSINE}),
      known_columns_(plan.width) {
  for (const size_t column : plan.tags) AddTag(schema, column);
}

void BatchBuilder::AddTag(const Schema& schema, size_t column) {
  std::string key =
      column < schema.names.size() ? schema.names[column] : std::to_string(column + 1);
  if (key.starts_with(kTagPrefix)) key.erase(0, kTagPrefix.size());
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
    if (name.starts_with(kTagPrefix)) AddTag(schema, known_columns_);
    if (plan_.lacks_ids && IsOneOf(name, kIdNames))
      return BadFile("it has an id, and the records before it have none");
  }
  return absl::OkStatus();
}

void BatchBuilder::Preview(std::span<const Cell> cells) {
  for (const size_t column : plan_.point) numbers_.Learn(At(cells, column).text);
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
  coordinates_.clear();
  text_.clear();
  for (size_t axis = 0; axis < plan_.point.size(); ++axis) {
    const size_t column = plan_.point[axis];
    if (const absl::Status status = ReadPointCell(At(cells, column), axis); !status.ok())
      return InColumn(schema, column, status);
  }
  if (plan_.config.metric() == v1::METRIC_ANGULAR && !coordinates_.empty() &&
      std::ranges::count(coordinates_, 0.0) == std::ssize(coordinates_)) {
    return BadRow("a zero vector has no angle to any other");
  }
  Append(id || plan_.id);
  batch_.places.push_back(place);
  return absl::OkStatus();
}

Batch BatchBuilder::Take() {
  bytes_ = 0;
  batch_.request.mutable_points()->set_dimension(plan_.config.dimension());
  if (plan_.point.empty()) batch_.request.clear_points();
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
    if (options_.columns.size() < 2 && schema.axes.empty() && !plan_.point.empty() &&
        array_key == ArrayKeyOf(schema.names[plan_.point[0]])) {
      return BadRow(fmt::format("\"{}\" has more than {} elements", array_key, plan_.point.size()));
    }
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

absl::Status BatchBuilder::ReadPointCell(const Cell& cell, size_t axis) {
  const v1::Metric metric = plan_.config.metric();
  if (metric == v1::METRIC_LEVENSHTEIN && cell.kind != Cell::Kind::kMissing)
    return ReadText(cell, text_);
  if (cell.IsEmpty()) return BadRow("the value is missing");
  return HasBits(metric) ? ReadBits(cell) : ReadCoordinate(cell, axis);
}

absl::Status BatchBuilder::ReadCoordinate(const Cell& cell, size_t axis) {
  double value = cell.number;
  if (cell.kind == Cell::Kind::kText) {
    ASSIGN_OR_RETURN(value, numbers_.Read(cell.text));
  }
  const bool floats = plan_.config.dtype() == v1::DTYPE_F32;
  if (!(std::abs(value) <= (floats ? std::numeric_limits<float>::max() : 1e150))) {
    return BadRow(
        fmt::format("{} is {}", value,
                    std::isfinite(value) ? "too large for this tree" : "not a finite number"));
  }
  if (plan_.config.metric() == v1::METRIC_HAVERSINE) {
    if (axis == 0 && std::abs(value) > 90) {
      return BadRow(
          fmt::format("the latitude {} is outside [-90, 90]; a point is latitude then longitude, "
                      "which --columns can put right",
                      value));
    }
    if (value < -180 || value > 360)
      return BadRow(fmt::format("the longitude {} is outside [-180, 360]", value));
  }
  coordinates_.push_back(floats ? static_cast<float>(value) : value);
  return absl::OkStatus();
}

// Appends a cell's bits to the point. Either one cell holds all the bits, or each holds one.
absl::Status BatchBuilder::ReadBits(const Cell& cell) {
  const size_t expected = plan_.config.dimension() / plan_.point.size();
  const bool one_number = expected == 1 && cell.kind == Cell::Kind::kNumber;
  const std::string bits =
      one_number ? fmt::format("{}", cell.number) : std::string(Trim(cell.text));
  if (bits.size() != expected || bits.find_first_not_of("01") != std::string::npos) {
    return BadRow(fmt::format("{} is not {} of 0 or 1", Quote(bits),
                              expected == 1 ? "one digit" : fmt::format("{} digits", expected)));
  }
  text_ += bits;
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
  if (HasBits(plan_.config.metric())) points.add_bit_strings(PackBits(text_).value_or(""));
  for (const double value : coordinates_) {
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
  bytes_ += sizeof uint_id_ + string_id_.size() + text_.size() +
            coordinates_.size() *
                (plan_.config.dtype() == v1::DTYPE_F32 ? sizeof(float) : sizeof(double));
}

}  // namespace farpoint::formats
