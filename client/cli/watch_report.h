#pragma once

#include <string>
#include <vector>

#include "client/cli/report.h"

namespace farpoint::cli {

// The output of --watch, which is flushed at each change. A table and CSV have one header, and each
// row begins with its version. JSON has one object a line: for each change if `rows_name` is given,
// and else for each row.
class WatchReport {
 public:
  WatchReport(const OutputOptions& options, std::vector<std::string> columns,
              std::string rows_name = "");

  absl::Status Add(uint64_t version, std::vector<Value> row);
  // The fields go into the JSON of the change, and the caption under the rows of a table.
  absl::Status EndChange(const Fields& fields = {}, const std::string& caption = "");

 private:
  OutputOptions options_;
  std::vector<std::string> columns_;
  std::string rows_name_;
  Report report_;
  std::string json_rows_;
};

}  // namespace farpoint::cli
