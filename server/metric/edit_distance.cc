#include "server/metric/edit_distance.h"

#include <utf8proc.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <span>
#include <string>
#include <vector>

namespace farpoint {
namespace {

constexpr size_t kStripe = 64;

// Calls `visit` on each code point; returns false at the first invalid one.
bool Decode(std::string_view text, auto visit) {
  while (!text.empty()) {
    utf8proc_int32_t code_point = 0;
    const auto length = utf8proc_iterate(reinterpret_cast<const utf8proc_uint8_t*>(text.data()),
                                         std::ssize(text), &code_point);
    if (length <= 0) return false;
    visit(static_cast<char32_t>(code_point));
    text.remove_prefix(length);
  }
  return true;
}

bool IsAscii(std::string_view text) {
  unsigned bits = 0;
  for (const char byte : text) bits |= static_cast<unsigned char>(byte);
  return bits < 0x80;
}

// One column of up to 64 rows of the edit-distance table, as the differences between rows.
class StripeColumn {
 public:
  explicit StripeColumn(size_t rows) : last_row_(rows - 1) {}

  // Moves one column right. `matches` marks the rows whose letter equals the column's; `above` is
  // the step (-1, 0 or 1) along the row above the stripe. Returns the step along its last row.
  int Advance(uint64_t matches, int above) {
    const uint64_t vertical = matches | down_;
    if (above < 0) matches |= 1;
    const uint64_t horizontal = (((matches & up_) + up_) ^ up_) | matches;
    uint64_t rises = down_ | ~(horizontal | up_);
    uint64_t falls = up_ & horizontal;
    const int below =
        static_cast<int>((rises >> last_row_) & 1) - static_cast<int>((falls >> last_row_) & 1);
    rises = (rises << 1) | (above > 0 ? 1 : 0);
    falls = (falls << 1) | (above < 0 ? 1 : 0);
    up_ = falls | ~(vertical | rises);
    down_ = rises & vertical;
    return below;
  }

 private:
  size_t last_row_;
  uint64_t up_ = ~uint64_t{0};
  uint64_t down_ = 0;
};

// Needs ASCII, and 1 to 64 letters in `rows`.
size_t ShortAsciiDistance(std::string_view rows, std::string_view columns) {
  thread_local std::array<uint64_t, 128> matches{};  // All zero between calls.
  for (size_t i = 0; i < rows.size(); ++i) matches[static_cast<uint8_t>(rows[i])] |= 1ULL << i;
  StripeColumn column(rows.size());
  auto distance = std::ssize(rows);
  for (const char letter : columns)
    distance += column.Advance(matches[static_cast<uint8_t>(letter)], 1);
  for (const char letter : rows) matches[static_cast<uint8_t>(letter)] = 0;
  return distance;
}

// For each letter, the rows of one stripe that hold it: a hash table that is at most half full.
class StripeMatches {
 public:
  explicit StripeMatches(std::u32string_view rows) {
    for (size_t i = 0; i < rows.size(); ++i) {
      const size_t slot = SlotOf(rows[i]);
      letters_[slot] = rows[i];
      matches_[slot] |= 1ULL << i;
    }
  }

  uint64_t operator[](char32_t letter) const { return matches_[SlotOf(letter)]; }

 private:
  static constexpr size_t kSlots = 2 * kStripe;

  size_t SlotOf(char32_t letter) const {
    size_t slot = letter % kSlots;
    while (matches_[slot] != 0 && letters_[slot] != letter) slot = (slot + 1) % kSlots;
    return slot;
  }

  std::array<char32_t, kSlots> letters_{};
  std::array<uint64_t, kSlots> matches_{};
};

size_t GeneralDistance(std::u32string_view rows, std::u32string_view columns) {
  thread_local std::vector<int> steps;  // Along the last row done so far.
  steps.assign(columns.size(), 1);
  for (size_t top = 0; top < rows.size(); top += kStripe) {
    const std::u32string_view stripe = rows.substr(top, kStripe);
    const StripeMatches matches(stripe);
    StripeColumn column(stripe.size());
    for (size_t j = 0; j < columns.size(); ++j)
      steps[j] = column.Advance(matches[columns[j]], steps[j]);
  }
  auto distance = std::ssize(rows);
  for (const int step : steps) distance += step;
  return distance;
}

std::u32string_view DecodeInto(std::string_view text, std::u32string& buffer) {
  buffer.clear();
  Decode(text, [&](char32_t code_point) { buffer.push_back(code_point); });
  return buffer;
}

}  // namespace

bool IsValidUtf8(std::string_view text) {
  return IsAscii(text) || Decode(text, [](char32_t) {});
}

size_t EditDistance(std::string_view a, std::string_view b) {
  if (a.size() > b.size()) std::swap(a, b);
  if (a.size() <= kStripe && IsAscii(a) && IsAscii(b)) {
    return a.empty() ? b.size() : ShortAsciiDistance(a, b);
  }
  thread_local std::u32string rows;
  thread_local std::u32string columns;
  return GeneralDistance(DecodeInto(a, rows), DecodeInto(b, columns));
}

}  // namespace farpoint
