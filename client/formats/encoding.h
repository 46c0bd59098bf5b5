// Converts a file's text to UTF-8, with iconv.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "client/formats/source.h"

namespace farpoint::formats {

class Converter;

// Detects the encoding of a file, and decodes its text to UTF-8.
//
// A byte-order mark, the zero bytes of UTF-16 or a name from the user settles the encoding of the
// whole stream. Otherwise the first non-ASCII text passed to Decode() does: UTF-8 if it is valid as
// such, and else Windows-1252. So a column that is never decoded may hold anything.
class TextDecoder {
 public:
  TextDecoder();
  ~TextDecoder();

  // Skips a byte-order mark, and replaces `source` with a converted stream if need be.
  // `encoding` is a name that iconv knows, or empty.
  absl::Status Prepare(Source& source, const std::string& encoding);

  // Returns `text` as UTF-8, valid until the next call.
  absl::StatusOr<std::string_view> Decode(std::string_view text);
  bool assumed_windows_1252() const { return state_ == State::kWindows1252; }

 private:
  enum class State : uint8_t { kAscii, kUtf8, kWindows1252 };

  State state_ = State::kAscii;
  std::unique_ptr<Converter> windows_1252_;
  std::string decoded_;
};

inline constexpr std::string_view kAssumedWindows1252 =
    "it is not UTF-8, so it was read as Windows-1252; --encoding names another";

bool IsUtf8(std::string_view text);

}  // namespace farpoint::formats
