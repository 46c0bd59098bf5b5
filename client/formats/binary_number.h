#pragma once

#include <bit>
#include <cmath>
#include <cstdint>
#include <limits>
#include <string_view>

namespace farpoint::formats {

// How a binary format stores a number.
struct BinaryNumber {
  char kind = 'f';  // 'f' for a float, 'i' for a signed integer, 'u' for an unsigned one.
  size_t size = 4;  // 1, 2, 4 or 8 bytes; at least 2 for a float.
  bool big_endian = false;

  bool FitsF32() const { return size <= (kind == 'f' ? 4 : 2); }

  bool IsValid() const {
    return std::has_single_bit(size) && size <= 8 &&
           (kind == 'f' ? size > 1 : kind == 'i' || kind == 'u');
  }

  // Both decode the start of `bytes`, which must hold at least `size` bytes.
  uint64_t ReadBits(std::string_view bytes) const {
    uint64_t bits = 0;
    for (size_t i = 0; i < size; ++i)
      bits = (bits << 8) | static_cast<uint8_t>(bytes[big_endian ? i : size - 1 - i]);
    return bits;
  }
  double Read(std::string_view bytes) const {
    const uint64_t bits = ReadBits(bytes);
    if (kind == 'u') return static_cast<double>(bits);
    if (const size_t spare = 64 - 8 * size; kind == 'i')
      return static_cast<double>(static_cast<int64_t>(bits << spare) >> spare);
    if (size == 8) return std::bit_cast<double>(bits);
    return size == 4 ? std::bit_cast<float>(static_cast<uint32_t>(bits)) : ReadHalf(bits);
  }

 private:
  static double ReadHalf(uint64_t bits) {
    const auto exponent = static_cast<int>((bits >> 10) & 31);
    const auto fraction = static_cast<double>(bits & 1023);
    if (exponent == 31 && fraction != 0) return std::numeric_limits<double>::quiet_NaN();
    const double magnitude = exponent == 31  ? std::numeric_limits<double>::infinity()
                             : exponent == 0 ? std::ldexp(fraction, -24)
                                             : std::ldexp(fraction + 1024, exponent - 25);
    return (bits >> 15) != 0 ? -magnitude : magnitude;
  }
};

}  // namespace farpoint::formats
