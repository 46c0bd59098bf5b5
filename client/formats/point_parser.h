#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "client/formats/number.h"
#include "client/formats/plan.h"

namespace farpoint::formats {

// Turns the cells of one point after another into coordinates or bits, and checks them as the
// server would.
class PointParser {
 public:
  // The plan must outlive it.
  PointParser(const Plan& plan, const Schema& schema, const ReadOptions& options);

  // Learns the decimal mark from a cell of the sample.
  void Preview(const Cell& cell) { numbers_.Learn(cell.text); }

  void Clear();
  // Takes the cell of the point's next column, and any that continue it in `row`.
  absl::Status Add(const Cell& cell, std::span<const Cell> row);

  const std::vector<double>& coordinates() const { return coordinates_; }
  const std::string& bits() const { return bits_; }  // As '0' and '1'.

 private:
  absl::Status AddContinued(const Cell& degrees, std::span<const Cell> row);
  absl::Status AddList(std::string_view text);
  absl::Status AddCoordinate(const Cell& cell);
  absl::StatusOr<double> ReadDegrees(const Cell& cell);
  absl::Status AddBits(const Cell& cell, size_t count);
  absl::Status AddByte(double byte);

  const PointLayout& layout_;
  const bool is_place_;
  const bool has_bits_;
  const bool is_f32_;
  NumberReader numbers_;
  std::vector<std::string_view> parts_;
  std::vector<double> coordinates_;
  std::string bits_;
};

}  // namespace farpoint::formats
