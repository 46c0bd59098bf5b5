#pragma once

#include <compare>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace farpoint {

// A number with any count of digits, as which a range compares a tag.
class Decimal {
 public:
  // Reads a number such as "12", "-.5" or "1e+30".
  static std::optional<Decimal> FromNumber(std::string_view text);
  // Reads an ISO 8601 date or time, such as "2026-05-04" or "2026-05-04T12:00:00.5+02:00", as its
  // seconds since a fixed instant. A space may stand for the T, and the default zone is UTC.
  static std::optional<Decimal> FromTime(std::string_view text);
  static std::optional<Decimal> From(std::string_view text, bool is_time) {
    return is_time ? FromTime(text) : FromNumber(text);
  }

  bool operator==(const Decimal&) const = default;
  std::strong_ordering operator<=>(const Decimal& other) const;

  // A short stand-in, above 0. Of two numbers whose keys differ, the one with the larger is larger.
  uint64_t OrderKey() const;

 private:
  // The number sign * whole.fraction * 10^exponent.
  Decimal(int sign, std::string_view whole, std::string_view fraction, int64_t exponent);

  // It is sign_ * 0.DIGITS * 10^exponent_, where the first digit is not 0. Those are the 18 of
  // head_, so that most numbers compare as integers, and then any more up to the last that is not
  // 0.
  int sign_ = 0;
  int64_t exponent_ = 0;
  uint64_t head_ = 0;
  std::string tail_;
};

}  // namespace farpoint
