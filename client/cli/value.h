#pragma once

#include <cstdint>
#include <string>
#include <variant>

#include "farpoint/v1/points.pb.h"
#include "farpoint/v1/trees.pb.h"

namespace farpoint::cli {

// Numbers that a table shows in their own way. CSV and JSON give every number in full.
struct Count {
  uint64_t number;
};
struct Bytes {
  uint64_t number;
};
struct Distance {
  double number;
  v1::Metric metric;
};

// One cell of the output. The first alternative is an empty one.
using Value =
    std::variant<std::monostate, bool, uint64_t, double, std::string, Count, Bytes, Distance>;

Value IdAt(const v1::Ids& ids, int row);

std::string ForTable(const Value& value);
std::string ForCsv(const Value& value, bool for_spreadsheet);
// Infinity becomes null.
std::string ForJson(const Value& value);

}  // namespace farpoint::cli
