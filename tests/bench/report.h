// The tables of results. Each has a row for each piece of work, and a column for each data set.
#pragma once

#include <cstdint>
#include <filesystem>
#include <ostream>
#include <string>

namespace farpoint::bench {

struct Target {
  enum class Kind : uint8_t { kNone, kAtLeast, kAtMost };
  Kind kind = Kind::kNone;
  double bound = 0;
};
inline Target AtLeast(double bound) { return {Target::Kind::kAtLeast, bound}; }
inline Target AtMost(double bound) { return {Target::Kind::kAtMost, bound}; }

// Where a figure goes. Tables, rows and columns appear in the order of their first use.
struct Cell {
  std::string table;
  std::string work;
  std::string beside;  // What the work is compared with, if anything.
  Target target;
  std::string column = "Result";
};

// Each fills a cell, and logs it to standard error.
//
// How many times faster Farpoint is than what stands beside it.
void ReportSpeedup(const Cell& cell, double our_seconds, double their_seconds);
// Any other ratio, with Farpoint's own measurement.
void ReportRatio(const Cell& cell, double ratio, const std::string& ours);
// A figure that stands alone.
void ReportValue(const Cell& cell, double value, const std::string& remark = "");
// Farpoint's measurement where the peer is not installed.
void ReportWithoutPeer(const Cell& cell, const std::string& ours);

// Prints the tables as Markdown.
void PrintTables(std::ostream& out);
// Puts each table between the lines <!-- table NAME --> and <!-- end --> of a Markdown file.
void WriteTables(const std::filesystem::path& page);

// Such as "1.25 µs".
std::string Duration(double seconds);
// Such as "21,400/s".
std::string Rate(double per_second);

}  // namespace farpoint::bench
