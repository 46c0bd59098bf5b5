#include "client/formats/point_parser.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <limits>

#include "client/columns.h"
#include "client/formats/cell_values.h"
#include "client/formats/column_names.h"

namespace farpoint::formats {
namespace {

absl::Status CheckDegrees(Axis axis, double value, const PointLayout& layout) {
  if (std::abs(value) > 360) {
    return BadRow(fmt::format(
        "{} is too large for degrees; projected coordinates need --metric euclidean", value));
  }
  if (axis == Axis::kLatitude && std::abs(value) > 90) {
    return BadRow(fmt::format(
        "the latitude {} is outside [-90, 90]; a point is latitude then longitude, {}", value,
        layout.packing == Packing::kList
            ? "but longitude first in WKT, in GeoJSON and with --longitude-first"
            : "which the positions of the two in --columns can put right"));
  }
  return value >= -180 ? absl::OkStatus()
                       : BadRow(fmt::format("the longitude {} is outside [-180, 360]", value));
}

// Without the ".0" of a whole number, after which no minutes could follow.
std::string SpellingOf(const Cell& cell) {
  if (cell.kind == Cell::Kind::kNumber) return fmt::format("{}", cell.number);
  return std::string(WithoutPointZero(Trim(cell.text)));
}

}  // namespace

PointParser::PointParser(const Plan& plan, const Schema& schema, const ReadOptions& options)
    : layout_(plan.point),
      is_place_(plan.config.metric() == v1::METRIC_HAVERSINE),
      has_bits_(HasBits(plan.config.metric())),
      is_f32_(plan.config.dtype() == v1::DTYPE_F32),
      numbers_({options.decimal, schema.semicolons, is_place_}) {}

void PointParser::Clear() {
  coordinates_.clear();
  bits_.clear();
}

absl::Status PointParser::Add(const Cell& cell, std::span<const Cell> row) {
  if (cell.IsEmpty()) return BadRow("the value is missing");
  switch (layout_.packing) {
    case Packing::kColumns:
      if (is_place_ && !layout_.continuations[coordinates_.size()].empty())
        return AddContinued(cell, row);
      return has_bits_ ? AddBits(cell, 1) : AddCoordinate(cell);
    case Packing::kList:
      return AddList(cell.text);
    case Packing::kBytes:
      return AddByte(cell.number);
    default:
      return AddBits(cell, layout_.dimension);
  }
}

// Joins the cells into a text such as "n 48 51 24".
absl::Status PointParser::AddContinued(const Cell& degrees, std::span<const Cell> row) {
  std::string text = SpellingOf(degrees);
  for (const size_t column : layout_.continuations[coordinates_.size()]) {
    if (column >= row.size() || row[column].IsEmpty())
      return BadRow("a part of the value is missing");
    const std::string part = SpellingOf(row[column]);
    // After the seconds, an "s" would be their mark.
    HemisphereAxisOf(part) ? text.insert(0, NormalizeName(part).substr(0, 1) + " ")
                           : text.append(" ").append(part);
  }
  // A space is not to group digits here.
  if (!ParseDegrees(text) || LooksNumeric(text)) return BadRow(Quote(text) + " is not an angle");
  return AddCoordinate(Cell::Text(text));
}

absl::Status PointParser::AddList(std::string_view text) {
  const bool is_geometry = SplitList(text, parts_) == ListForm::kGeometry;
  if (is_place_ && is_geometry && parts_.size() == 3) parts_.pop_back();  // The altitude.
  if (std::ranges::count(parts_, "...") > 0)
    return BadRow("the list was cut short when it was printed; save it after .tolist()");
  if (parts_.size() != layout_.dimension)
    return BadRow(fmt::format("{} is not a point of {} values", Quote(text), layout_.dimension));
  if (is_place_ && (is_geometry || layout_.is_longitude_first)) std::swap(parts_[0], parts_[1]);
  for (const std::string_view part : parts_)
    RETURN_IF_ERROR(has_bits_ ? AddBits(Cell::Text(part), 1) : AddCoordinate(Cell::Text(part)));
  return absl::OkStatus();
}

absl::Status PointParser::AddCoordinate(const Cell& cell) {
  double value = cell.number;
  if (is_place_) {
    ASSIGN_OR_RETURN(value, ReadDegrees(cell));
  } else if (cell.kind == Cell::Kind::kText) {
    ASSIGN_OR_RETURN(value, numbers_.Read(cell.text));
  }
  if (!(std::abs(value) <= (is_f32_ ? std::numeric_limits<float>::max() : 1e150))) {
    return BadRow(
        fmt::format("{} is {}", value,
                    std::isfinite(value) ? "too large for this tree" : "not a finite number"));
  }
  if (is_place_)
    RETURN_IF_ERROR(
        CheckDegrees(coordinates_.empty() ? Axis::kLatitude : Axis::kLongitude, value, layout_));
  coordinates_.push_back(is_f32_ ? static_cast<float>(value) : value);
  return absl::OkStatus();
}

absl::StatusOr<double> PointParser::ReadDegrees(const Cell& cell) {
  const Axis axis = coordinates_.empty() ? Axis::kLatitude : Axis::kLongitude;
  const double scale = layout_.scales[coordinates_.size()];
  absl::StatusOr<double> number =
      cell.kind == Cell::Kind::kText ? numbers_.Read(cell.text) : cell.number;
  if (number.ok()) {
    if (scale > 0 || *number >= 0) return *number * scale;
    return BadRow(fmt::format("{} is negative, in a column that counts south or west", *number));
  }
  const std::optional<Degrees> degrees =
      LooksNumeric(cell.text) ? std::nullopt : ParseDegrees(cell.text);
  if (!degrees) return number;
  if (degrees->axis.value_or(axis) != axis) {
    return BadRow(fmt::format("{} is no {}", Quote(cell.text),
                              axis == Axis::kLatitude ? "latitude" : "longitude"));
  }
  return degrees->axis || scale > 0 ? degrees->value : -std::abs(degrees->value);
}

absl::Status PointParser::AddBits(const Cell& cell, size_t count) {
  const bool is_number = count == 1 && cell.kind == Cell::Kind::kNumber;
  std::string text = is_number ? fmt::format("{}", cell.number) : std::string(Trim(cell.text));
  if (text.starts_with('\'')) text.erase(0, 1);  // It keeps a spreadsheet from making a number.
  const bool is_hex = layout_.packing == Packing::kHex;
  const std::string bits = is_hex ? BitsOfHex(text).value_or("") : text;
  if (bits.size() == count && bits.find_first_not_of("01") == std::string::npos) {
    bits_ += bits;
    return absl::OkStatus();
  }
  return BadRow(fmt::format("{} is not {}", Quote(text),
                            is_hex       ? fmt::format("{} bits in hex", count)
                            : count == 1 ? "one digit of 0 or 1"
                                         : fmt::format("{} digits of 0 or 1", count)));
}

absl::Status PointParser::AddByte(double byte) {
  bits_ += fmt::format("{:08b}", static_cast<uint8_t>(byte));
  if (bits_.find('1', layout_.dimension) != std::string::npos)
    return BadRow(fmt::format("it has a bit set beyond the first {}", layout_.dimension));
  bits_.resize(std::min(bits_.size(), layout_.dimension));
  return absl::OkStatus();
}

}  // namespace farpoint::formats
