#include "client/cli/text.h"

#include <csv.h>
#include <fmt/core.h>
#include <utf8proc.h>

#include <algorithm>
#include <iostream>

#include "absl/strings/ascii.h"
#include "base/characters.h"
#include "client/formats/number.h"

namespace farpoint::cli {
namespace {

constexpr int32_t kInvalid = -1;

// Calls `visit(code_point, bytes)` for each character, and with kInvalid for each stray byte.
void ForEachCharacter(std::string_view text, auto visit) {
  while (!text.empty()) {
    int32_t code_point = kInvalid;
    const auto length = utf8proc_iterate(reinterpret_cast<const uint8_t*>(text.data()),
                                         std::ssize(text), &code_point);
    const std::string_view bytes = text.substr(0, std::max<ptrdiff_t>(length, 1));
    visit(length > 0 ? code_point : kInvalid, bytes);
    text.remove_prefix(bytes.size());
  }
}

}  // namespace

std::string Printable(std::string_view text) {
  std::string printable;
  ForEachCharacter(text, [&](int32_t code_point, std::string_view bytes) {
    if (!IsControl(code_point)) {
      printable += bytes;
    } else {
      printable += bytes.size() == 1 ? fmt::format("\\x{:02x}", static_cast<uint8_t>(bytes[0]))
                                     : fmt::format("\\u{:04x}", code_point);
    }
  });
  return printable;
}

size_t WidthOf(std::string_view text) {
  size_t width = 0;
  ForEachCharacter(
      text, [&](int32_t code_point, std::string_view) { width += utf8proc_charwidth(code_point); });
  return width;
}

std::string JsonString(std::string_view text) {
  std::string quoted = "\"";
  ForEachCharacter(text, [&](int32_t code_point, std::string_view bytes) {
    if (IsControl(code_point)) {
      quoted += fmt::format("\\u{:04x}", code_point == kInvalid ? 0xFFFD : code_point);
    } else {
      quoted.append(code_point == '"' || code_point == '\\' ? "\\" : "").append(bytes);
    }
  });
  return quoted + '"';
}

std::string CsvField(std::string_view text, bool for_spreadsheet) {
  std::string field(text);
  const std::string_view trimmed = formats::Trim(text);
  if (for_spreadsheet && !trimmed.empty() &&
      (std::string_view("=+-@'").find(trimmed[0]) != std::string_view::npos || text[0] == '\t' ||
       text[0] == '\r' || absl::ascii_isdigit(trimmed[0]))) {
    field.insert(0, "'");
  }
  if (field.find_first_of(",;|\"\t\r\n") == std::string::npos && trimmed.size() == text.size())
    return field;
  std::string quoted(csv_write(nullptr, 0, field.data(), field.size()), 0);
  csv_write(quoted.data(), quoted.size(), field.data(), field.size());
  return quoted;
}

std::string GroupDigits(uint64_t number) {
  std::string digits = std::to_string(number);
  for (size_t end = digits.size(); end > 3; end -= 3) digits.insert(end - 3, ",");
  return digits;
}

std::string Pluralize(uint64_t number, std::string_view noun) {
  return fmt::format("{} {}{}", GroupDigits(number), noun, number == 1 ? "" : "s");
}

void PrintMessage(std::string_view message) {
  std::cerr << "farpoint: " + Printable(message) + "\n";
}

}  // namespace farpoint::cli
