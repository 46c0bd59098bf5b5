#pragma once

#include <string>
#include <vector>

namespace farpoint {

// Holds for a row whose tag `key` is one of `values` or, if `negated`, none of them.
struct Condition {
  std::string key;
  std::vector<std::string> values;  // Sorted.
  bool negated = false;

  bool operator==(const Condition&) const = default;
};

// Matches the rows for which all its conditions hold.
using Filter = std::vector<Condition>;

}  // namespace farpoint
