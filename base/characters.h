#pragma once

#include <cstdint>

namespace farpoint {

// Whether a code point could steer a terminal: a control, a line break, or a change of direction.
inline bool IsControl(int32_t code_point) {
  return code_point < 0x20 || (code_point >= 0x7F && code_point < 0xA0) ||
         (code_point >= 0x2028 && code_point <= 0x202E) ||
         (code_point >= 0x2066 && code_point <= 0x2069);
}

}  // namespace farpoint
