// Which points a call is about. row_filter.h evaluates it.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "server/segment/box.h"
#include "server/segment/decimal.h"

namespace farpoint {

// The tag is one of the values.
struct TagIn {
  std::string key;
  std::vector<std::string> values;  // Sorted.

  bool operator==(const TagIn&) const = default;
};

// The tag is a number, or a time, within the bounds. A tag that is present, but is not of that
// kind, is *unreadable*: it meets neither the range nor its negation.
struct TagRange {
  struct Bound {
    Decimal value;
    bool is_inclusive;

    bool operator==(const Bound&) const = default;
  };

  std::string key;
  bool is_of_times = false;
  std::optional<Bound> low;
  std::optional<Bound> high;
  // Whether an unreadable tag meets the negation after all, as in logs of the formats before 4.
  bool negation_takes_unreadable = false;

  bool operator==(const TagRange&) const = default;
};

// The point is within the radius of the center, inclusive.
struct Ball {
  std::string center;  // A Point.
  double radius;

  bool operator==(const Ball&) const = default;
};

// The id is one of these.
struct IdIn {
  std::vector<std::string> ids;  // Sorted and distinct.

  bool operator==(const IdIn&) const = default;
};

// The point expires at this time or before.
struct DueBy {
  int64_t unix_milliseconds;

  bool operator==(const DueBy&) const = default;
};

// Holds for a row that passes the test or, if `negated`, fails it.
struct Condition {
  std::variant<TagIn, TagRange, Box, Ball, IdIn, DueBy> test;
  bool negated = false;

  bool operator==(const Condition&) const = default;
};

// Matches the rows for which all its conditions hold.
using Filter = std::vector<Condition>;

// About the memory of a copy.
size_t MemoryBytes(const Filter& filter);

}  // namespace farpoint
