#include "client/cli/watch_report.h"

#include <iostream>
#include <utility>

#include "base/errors.h"
#include "client/cli/text.h"

namespace farpoint::cli {
namespace {

std::vector<std::string> AfterVersion(std::vector<std::string> columns) {
  columns.insert(columns.begin(), "version");
  return columns;
}

}  // namespace

WatchReport::WatchReport(const OutputOptions& options, std::vector<std::string> columns,
                         std::string rows_name)
    : options_(options),
      columns_(AfterVersion(std::move(columns))),
      rows_name_(std::move(rows_name)),
      report_(options, "", columns_) {}

absl::Status WatchReport::Add(uint64_t version, std::vector<Value> row) {
  row.insert(row.begin(), version);
  row.resize(columns_.size());
  if (options_.format != OutputFormat::kJson) return report_.Add(row);
  Fields members;
  for (size_t column = rows_name_.empty() ? 0 : 1; column < row.size(); ++column)
    members.emplace_back(columns_[column], row[column]);
  if (rows_name_.empty()) return Print(options_, members);
  json_rows_ += (json_rows_.empty() ? "{" : ", {") + JsonMembers(members) + "}";
  return absl::OkStatus();
}

absl::Status WatchReport::EndChange(const Fields& fields, const std::string& caption) {
  if (options_.format == OutputFormat::kJson) {
    if (rows_name_.empty()) return absl::OkStatus();
    Fields members = fields;
    members.emplace_back(rows_name_, Array{"[" + std::exchange(json_rows_, "") + "]"});
    return Print(options_, members);
  }
  RETURN_IF_ERROR(report_.FlushRows());
  if (options_.format == OutputFormat::kTable && !options_.spreadsheet && !caption.empty())
    std::cout << Printable(caption) << "\n\n";
  return Flush();
}

}  // namespace farpoint::cli
