#pragma once

#include <algorithm>
#include <string_view>

namespace farpoint::formats {

// Calls `visit` on each piece of a text between any of the separators, on the empty ones too.
void ForEachPiece(std::string_view text, std::string_view separators, auto visit) {
  for (size_t begin = 0; begin <= text.size();) {
    const size_t end = std::min(text.find_first_of(separators, begin), text.size());
    visit(text.substr(begin, end - begin));
    begin = end + 1;
  }
}

}  // namespace farpoint::formats
