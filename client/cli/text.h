// Text for people, and users' text made safe for where it goes.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace farpoint::cli {

// With control characters, direction overrides and invalid bytes written as escapes.
std::string Printable(std::string_view text);
// The columns that printable text takes on a terminal.
size_t WidthOf(std::string_view text);

// With its quotes. It is printable as well.
std::string JsonString(std::string_view text);
// Quoted if need be. For a spreadsheet, an apostrophe keeps it from becoming a formula or a number.
std::string CsvField(std::string_view text, bool for_spreadsheet);

// 1234567 as "1,234,567".
std::string Grouped(uint64_t number);
// "1 point", "1,000 points".
std::string Counted(uint64_t number, std::string_view noun);

// Writes "farpoint: MESSAGE" to standard error.
void Tell(std::string_view message);

}  // namespace farpoint::cli
