// Formats numbers for people, and escapes users' text for terminals, JSON and CSV.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace farpoint::cli {

// Makes text safe for a terminal, by escaping control characters, direction overrides and invalid
// UTF-8.
std::string Printable(std::string_view text);
// Returns the number of terminal columns that printable text takes.
size_t WidthOf(std::string_view text);

// Returns `text` as a JSON string literal, quotes included. It is also safe for a terminal.
std::string JsonString(std::string_view text);
// Returns `text` as a CSV field, quoted if need be. With `for_spreadsheet`, text that could be
// taken for a formula or a number gets a leading apostrophe.
std::string CsvField(std::string_view text, bool for_spreadsheet);

// 1234567 as "1,234,567".
std::string GroupDigits(uint64_t number);
// "1 point", "1,000 points".
std::string Pluralize(uint64_t number, std::string_view noun);

// Writes "farpoint: MESSAGE" to standard error.
void PrintMessage(std::string_view message);

}  // namespace farpoint::cli
