#pragma once

#include <fmt/format.h>

#include <cstdint>
#include <string>
#include <variant>
#include <vector>

#include "farpoint/v1/points.pb.h"
#include "farpoint/v1/trees.pb.h"

namespace farpoint::cli {

// Numbers that a table formats for people, with grouped digits or a unit. CSV and JSON give every
// number in full.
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

// An array, already formatted as JSON.
struct Array {
  std::string json;
};

// One cell of the output. std::monostate is an empty cell.
using Value = std::variant<std::monostate, bool, uint64_t, double, std::string, Count, Bytes,
                           Distance, Array>;

Array ArrayOf(const std::vector<Value>& values);
// Formats a value as a table does, but without the padding after its unit.
std::string ForSentence(const Value& value);

Value IdAt(const v1::Ids& ids, int row);
Value IdOf(const v1::Id& id);

std::string ForTable(const Value& value);
// Appends the values as a line of CSV, with its newline. `values` must not be empty.
void AppendCsvLine(const std::vector<Value>& values, bool for_spreadsheet, bool for_terminal,
                   fmt::memory_buffer& text);
// The same for the commonest kind of row, and several times quicker.
void AppendCsvLine(uint64_t query, uint64_t id, double distance, fmt::memory_buffer& text);
// Formats a value as JSON. An empty cell and infinity become null.
std::string ForJson(const Value& value);

}  // namespace farpoint::cli
