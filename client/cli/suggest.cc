#include "client/cli/suggest.h"

#include <algorithm>
#include <limits>
#include <optional>

#include "absl/strings/ascii.h"

namespace farpoint::cli {
namespace {

// Counts the insertions, deletions, substitutions and swaps of adjacent letters that turn `a` into
// `b`. This is the optimal string alignment distance.
size_t CountEdits(std::string_view a, std::string_view b) {
  // edits[i][j] is the distance between the first i letters of `a` and the first j of `b`.
  std::vector edits(a.size() + 1, std::vector<size_t>(b.size() + 1));
  for (size_t i = 0; i <= a.size(); ++i) edits[i][0] = i;
  for (size_t j = 0; j <= b.size(); ++j) edits[0][j] = j;
  for (size_t i = 1; i <= a.size(); ++i) {
    for (size_t j = 1; j <= b.size(); ++j) {
      edits[i][j] = std::min({edits[i - 1][j] + 1, edits[i][j - 1] + 1,
                              edits[i - 1][j - 1] + (a[i - 1] == b[j - 1] ? 0 : 1)});
      if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
        edits[i][j] = std::min(edits[i][j], edits[i - 2][j - 2] + 1);
    }
  }
  return edits.back().back();
}

// Returns the number of typos in `word` as an attempt at `name`, or nothing if it is more likely a
// different word. An abbreviation of three letters or more counts as one typo.
std::optional<size_t> CountTypos(std::string_view word, std::string_view name) {
  if (word == name) return 0;
  if (word.size() >= 3 && name.starts_with(word)) return 1;
  // Short names are held to stricter limits: "get" is not "net", and "import" is not "export".
  if (name.size() <= 3 && !word.starts_with(name.substr(0, 1))) return std::nullopt;
  const size_t limit = name.size() <= 6 ? 1 : 2;
  const size_t edits = CountEdits(word, name);
  return edits <= limit ? std::optional(edits) : std::nullopt;
}

}  // namespace

std::vector<std::string> SuggestNames(std::string_view word,
                                      const std::vector<std::string>& names) {
  std::string normalized = absl::AsciiStrToLower(std::string(word));
  std::erase_if(normalized, [](char letter) { return letter == '-' || letter == '_'; });
  std::vector<std::string> closest;
  size_t fewest = std::numeric_limits<size_t>::max();
  for (const std::string& name : names) {
    const std::optional<size_t> typos = CountTypos(normalized, name);
    if (!typos || *typos > fewest) continue;
    if (*typos < fewest) closest.clear();
    fewest = *typos;
    closest.push_back(name);
  }
  return closest;
}

}  // namespace farpoint::cli
