// Prepares a file's bytes for the JSON parser.
#pragma once

#include <algorithm>
#include <iterator>
#include <string>
#include <string_view>

#include "absl/strings/ascii.h"
#include "client/formats/encoding.h"
#include "client/formats/source.h"

namespace farpoint::formats {

// Python writes NaN, Infinity and -Infinity, which JSON does not have. This makes them null.
class NonFiniteToNull {
 public:
  // Takes the next piece of a text. The result is valid until the next call.
  std::string_view Apply(std::string_view piece) {
    output_.clear();
    for (const char letter : piece) {
      if (is_in_word_ && absl::ascii_isalpha(letter)) continue;
      is_in_word_ = !is_in_string_ && (letter == 'N' || letter == 'I');
      if (holds_minus_ && !is_in_word_) output_ += '-';
      holds_minus_ = !is_in_string_ && letter == '-';
      if (is_in_word_) output_ += "null";
      if (!is_in_word_ && !holds_minus_) output_ += letter;
      is_in_string_ ^= letter == '"' && !is_escaped_;
      is_escaped_ = is_in_string_ && letter == '\\' && !is_escaped_;
    }
    return output_;
  }

 private:
  std::string output_;
  bool is_in_string_ = false;
  bool is_escaped_ = false;
  bool is_in_word_ = false;
  bool holds_minus_ = false;
};

// Presents a source as an input iterator over its bytes, decoded to UTF-8, for the parser.
class JsonCharacters {
 public:
  struct Iterator {
    using iterator_category = std::input_iterator_tag;
    using value_type = char;
    using difference_type = ptrdiff_t;
    using pointer = const char*;
    using reference = char;

    char operator*() const { return characters->rest_.front(); }
    Iterator& operator++() {
      characters->line_ += **this == '\n' ? 1 : 0;
      characters->rest_.remove_prefix(1);
      return *this;
    }
    // It is only ever compared with the end.
    bool operator==(const Iterator& /*end*/) const {
      while (characters->rest_.empty() && characters->Refill()) continue;
      return characters->rest_.empty();
    }

    JsonCharacters* characters;
  };

  JsonCharacters(Source& source, TextDecoder& decoder) : source_(source), decoder_(decoder) {}

  Iterator iterator() { return {this}; }
  const uint64_t& line() const { return line_; }
  const absl::Status& status() const { return status_; }

  // Skips white space and record separators, and returns whether anything follows.
  bool SkipSpaces() {
    Iterator next = iterator();
    while (next != iterator() &&
           std::string_view(" \t\r\n\x1A\x1E").find(*next) != std::string_view::npos)
      ++next;
    return next != iterator();
  }

 private:
  bool Refill() {
    constexpr size_t kBlockBytes = 4096;
    absl::StatusOr<std::string_view> block = source_.Peek(kBlockBytes);
    if (block.ok()) {
      // Extends the block to the end of a UTF-8 character, so that none is cut in two.
      size_t length = std::min(block->size(), kBlockBytes - 4);
      while (length < std::min(block->size(), kBlockBytes - 1) && ((*block)[length] & 0xC0) == 0x80)
        ++length;
      source_.Skip(length);
      block = decoder_.Decode(block->substr(0, length));
    }
    status_.Update(block.status());
    if (!status_.ok() || block->empty()) return false;
    rest_ = nulls_.Apply(*block);
    return true;
  }

  Source& source_;
  TextDecoder& decoder_;
  NonFiniteToNull nulls_;
  std::string_view rest_;
  uint64_t line_ = 1;
  absl::Status status_;
};

}  // namespace farpoint::formats
