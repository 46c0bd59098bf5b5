#include "server/segment/decimal.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <chrono>
#include <tuple>

namespace farpoint {

namespace {

// Takes the parts of a text off its front.
class Scanner {
 public:
  explicit Scanner(std::string_view text) : rest_(text) {
    while (Take(' ')) continue;
    while (rest_.ends_with(' ')) rest_.remove_suffix(1);
  }

  bool done() const { return rest_.empty(); }

  bool Take(char letter) {
    if (!rest_.starts_with(letter)) return false;
    rest_.remove_prefix(1);
    return true;
  }
  // 0 if there is none.
  int TakeSign() { return Take('-') ? -1 : Take('+') ? 1 : 0; }
  std::string_view TakeDigits(size_t most = std::string_view::npos) {
    size_t count = 0;
    while (count < std::min(most, rest_.size()) && rest_[count] >= '0' && rest_[count] <= '9')
      ++count;
    const std::string_view digits = rest_.substr(0, count);
    rest_.remove_prefix(count);
    return digits;
  }
  // Takes a field of exactly `width` digits, if the separator or a digit comes next. Otherwise it
  // is 0. A field that is cut short is -1.
  int TakeField(size_t width, char separator = 0) {
    const bool is_announced = separator != 0 && Take(separator);
    const std::string_view digits = TakeDigits(width);
    if (digits.empty() && !is_announced) return 0;
    int value = -1;
    if (digits.size() == width) std::from_chars(digits.begin(), digits.end(), value);
    return value;
  }

 private:
  std::string_view rest_;
};

// The seconds in HH[:MM[:SS]], or -1.
int TakeClock(Scanner& text) {
  const std::string_view hour_digits = text.TakeDigits(2);
  int hour = -1;
  if (hour_digits.size() == 2) std::from_chars(hour_digits.begin(), hour_digits.end(), hour);
  const int minute = text.TakeField(2, ':');
  const int second = text.TakeField(2, ':');
  const int seconds = (hour * 60 + minute) * 60 + second;
  const bool is_valid = std::min({hour, minute, second}) >= 0 && minute < 60 && second <= 60;
  return is_valid && seconds <= 24 * 3600 ? seconds : -1;
}

}  // namespace

Decimal::Decimal(int sign, std::string_view whole, std::string_view fraction, int64_t exponent)
    : exponent_(exponent + std::ssize(whole)) {
  constexpr size_t kHeadDigits = 18;
  static constexpr auto kPowers = [] {
    std::array<uint64_t, kHeadDigits + 1> powers{1};
    for (size_t i = 1; i < powers.size(); ++i) powers[i] = 10 * powers[i - 1];
    return powers;
  }();
  uint64_t head = 0;
  size_t count = 0;
  for (const std::string_view digits : {whole, fraction}) {
    for (const char digit : digits) {
      if (count == 0 && digit == '0') {
        --exponent_;
      } else if (count < kHeadDigits) {
        head = 10 * head + (digit - '0');
        ++count;
      } else {
        tail_ += digit;
      }
    }
  }
  while (tail_.ends_with('0')) tail_.pop_back();
  head_ = head * kPowers[kHeadDigits - count];
  if (count == 0) exponent_ = 0;
  if (count > 0) sign_ = sign < 0 ? -1 : 1;
}

std::optional<Decimal> Decimal::FromNumber(std::string_view text) {
  constexpr size_t kMaxExponentDigits = 18;
  Scanner rest(text);
  const int sign = rest.TakeSign();
  const std::string_view whole = rest.TakeDigits();
  const std::string_view fraction = rest.Take('.') ? rest.TakeDigits() : "";
  int64_t exponent = 0;
  if (rest.Take('e') || rest.Take('E')) {
    const bool is_negative = rest.TakeSign() < 0;
    const std::string_view digits = rest.TakeDigits(kMaxExponentDigits);
    if (digits.empty()) return std::nullopt;
    std::from_chars(digits.begin(), digits.end(), exponent);
    if (is_negative) exponent = -exponent;
  }
  if (!rest.done() || (whole.empty() && fraction.empty())) return std::nullopt;
  return Decimal(sign, whole, fraction, exponent);
}

std::optional<Decimal> Decimal::FromTime(std::string_view text) {
  using std::chrono::year;
  constexpr std::chrono::sys_days kStart = year(-1) / 1 / 1;  // Before all times, in any zone.
  Scanner rest(text);
  const int year_number = rest.TakeField(4);
  const int month = rest.TakeField(2, '-');
  const int day = rest.TakeField(2, '-');
  const std::chrono::year_month_day date = year(year_number) / month / day;
  if (year_number < 0 || !date.ok()) return std::nullopt;

  int clock = 0;
  int sign = 0;
  int zone = 0;
  std::string_view fraction;
  if (rest.Take('T') || rest.Take('t') || rest.Take(' ')) {
    clock = TakeClock(rest);
    if (rest.Take('.') || rest.Take(',')) {
      // Hours and minutes may have fractions too, which would be misread as those of a second.
      const size_t mark = text.find_first_of(".,");
      fraction = rest.TakeDigits();
      if (fraction.empty() || mark < text.find_last_of("Tt ", mark) + std::size("HHMMSS"))
        return std::nullopt;
    }
    rest.Take(' ');
    if (!rest.Take('Z') && !rest.Take('z')) sign = rest.TakeSign();
    if (sign != 0) zone = TakeClock(rest);
  }
  if (!rest.done() || clock < 0 || zone < 0) return std::nullopt;
  const std::chrono::seconds since = std::chrono::sys_days(date) - kStart;
  return Decimal(1, std::to_string(since.count() + clock - int64_t{sign} * zone), fraction, 0);
}

// The exponent and the first 15 digits. All numbers past the exponent's range share one key.
uint64_t Decimal::OrderKey() const {
  constexpr int64_t kExponents = 1000;
  constexpr uint64_t kZero = uint64_t{1} << 62;
  constexpr int kDigitBits = 50;
  const int64_t exponent = std::clamp(exponent_, -kExponents, kExponents);
  const uint64_t digits = std::abs(exponent) < kExponents ? head_ / 1000 : 1;
  const uint64_t size = static_cast<uint64_t>(exponent + kExponents) << kDigitBits | digits;
  return sign_ == 0 ? kZero : sign_ > 0 ? kZero + size : kZero - size;
}

std::strong_ordering Decimal::operator<=>(const Decimal& other) const {
  if (sign_ != other.sign_) return sign_ <=> other.sign_;
  const Decimal& first = sign_ < 0 ? other : *this;
  const Decimal& second = sign_ < 0 ? *this : other;
  return std::tie(first.exponent_, first.head_, first.tail_) <=>
         std::tie(second.exponent_, second.head_, second.tail_);
}

}  // namespace farpoint
