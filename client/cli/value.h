#pragma once

#include <cstdint>
#include <string>
#include <variant>
#include <vector>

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

// An array, as JSON has it.
struct Array {
  std::string json;
};

// One cell of the output. The first alternative is an empty one.
using Value = std::variant<std::monostate, bool, uint64_t, double, std::string, Count, Bytes,
                           Distance, Array>;

Array ArrayOf(const std::vector<Value>& values);
// For a sentence: as a table shows it, without padding.
std::string Spelled(const Value& value);

Value IdAt(const v1::Ids& ids, int row);
Value IdOf(const v1::Id& id);

std::string ForTable(const Value& value);
std::string ForCsv(const Value& value, bool for_spreadsheet);
// Without its end.
std::string CsvLine(const std::vector<Value>& values, bool for_spreadsheet);
// Infinity becomes null.
std::string ForJson(const Value& value);

}  // namespace farpoint::cli
