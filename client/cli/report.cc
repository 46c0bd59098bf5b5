#include "client/cli/report.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <future>
#include <iostream>
#include <system_error>
#include <utility>

#include "base/errors.h"
#include "client/cli/text.h"

namespace farpoint::cli {
namespace {

constexpr size_t kPageRows = 5000;

OutputFormat FormatOf(const OutputOptions& options) {
  return options.spreadsheet && options.format == OutputFormat::kTable ? OutputFormat::kCsv
                                                                       : options.format;
}

void WriteOut(const fmt::memory_buffer& text) { std::cout.write(text.data(), std::ssize(text)); }

absl::Status OutputStatus() {
  if (std::cout) return absl::OkStatus();
  return Error(kStorageFailed,
               "cannot write the output: " + std::generic_category().message(errno));
}

}  // namespace

absl::Status Flush() {
  std::cout.flush();
  return OutputStatus();
}

Report::Report(const OutputOptions& options, std::string rows_name,
               std::vector<std::string> columns)
    : options_{FormatOf(options), options.spreadsheet},
      rows_name_(std::move(rows_name)),
      columns_(std::move(columns)),
      widths_(columns_.size()),
      is_text_(columns_.size()) {}

// Starts the output with its header. It is put off until the first row, so that a call that fails
// at once leaves the output empty.
void Report::Begin() {
  if (std::exchange(has_begun_, true)) return;
  if (options_.format == OutputFormat::kJson) std::cout << '{' << JsonString(rows_name_) << ": [";
  if (options_.format == OutputFormat::kTable)
    std::ranges::transform(columns_, std::back_inserter(page_.emplace_back()), Printable);
  if (options_.format != OutputFormat::kCsv) return;
  // Excel reads CSV as UTF-8 only after a byte-order mark.
  if (options_.spreadsheet) std::cout << "\xEF\xBB\xBF";
  WriteCsv({columns_.begin(), columns_.end()});
}

absl::Status Report::Add(const std::vector<Value>& row) {
  Begin();
  ++rows_;
  if (options_.format == OutputFormat::kCsv) {
    WriteCsv(row);
  } else if (options_.format == OutputFormat::kJson) {
    Fields members;
    for (size_t column = 0; column < row.size(); ++column)
      members.emplace_back(columns_[column], row[column]);
    std::cout << (rows_ == 1 ? "\n  {" : ",\n  {") << JsonMembers(members) << '}';
  } else {
    std::ranges::transform(row, std::back_inserter(page_.emplace_back()), ForTable);
    for (size_t column = 0; column < row.size(); ++column) {
      if (std::holds_alternative<std::string>(row[column])) is_text_[column] = true;
    }
    if (page_.size() >= kPageRows) FlushTable();
  }
  return OutputStatus();
}

absl::Status Report::AddCsv(size_t parts,
                            absl::FunctionRef<void(size_t, fmt::memory_buffer&)> append) {
  const auto format = [&](size_t part) {
    fmt::memory_buffer& text = csv_parts_[part % kCsvParts];
    text.clear();
    append(part, text);
  };
  std::array<std::future<void>, kCsvParts> formatting;
  for (size_t part = 0, begun = 0; part < parts; ++part) {
    for (; begun < std::min(parts, part + kCsvParts); ++begun) {
      formatting[begun % kCsvParts] =
          std::async(begun == 0 ? std::launch::deferred : std::launch::async, format, begun);
    }
    formatting[part % kCsvParts].get();
    const fmt::memory_buffer& text = csv_parts_[part % kCsvParts];
    if (text.size() > 0) Begin();
    WriteOut(text);
    RETURN_IF_ERROR(OutputStatus());
  }
  return absl::OkStatus();
}

absl::Status Report::Finish(const Fields& fields, const std::string& caption) {
  Begin();
  if (options_.format == OutputFormat::kJson)
    std::cout << (rows_ == 0 ? "]" : "\n]") << (fields.empty() ? "" : ", ") << JsonMembers(fields)
              << "}\n";
  if (options_.format == OutputFormat::kTable) {
    FlushTable();
    if (!caption.empty()) std::cout << '\n' << Printable(caption) << '\n';
  }
  return Flush();
}

absl::Status Report::FlushRows() {
  Begin();
  FlushTable();
  return Flush();
}

bool Report::HoldsBack(uint64_t rows) const {
  return rows == 0 || (options_.format == OutputFormat::kTable && rows + 1 < kPageRows);
}

void Report::AppendCsv(const std::vector<Value>& row, fmt::memory_buffer& text) const {
  static const bool kTerminal = isatty(STDOUT_FILENO) == 1;
  AppendCsvLine(row, options_.spreadsheet, kTerminal, text);
}

void Report::WriteCsv(const std::vector<Value>& row) const {
  fmt::memory_buffer line;
  AppendCsv(row, line);
  WriteOut(line);
}

void Report::FlushTable() {
  for (const std::vector<std::string>& row : page_) {
    for (size_t column = 0; column < row.size(); ++column)
      widths_[column] = std::max(widths_[column], WidthOf(row[column]));
  }
  for (const std::vector<std::string>& row : page_) {
    std::string line;
    for (size_t column = 0; column < row.size(); ++column) {
      const std::string padding(widths_[column] - WidthOf(row[column]), ' ');
      line += (is_text_[column] ? row[column] + padding : padding + row[column]) + "  ";
    }
    std::cout << line.substr(0, line.find_last_not_of(' ') + 1) << '\n';
  }
  page_.clear();
}

absl::Status Print(const OutputOptions& options, const Fields& fields,
                   const std::string& sentence) {
  std::vector<std::string> names;
  std::vector<Value> values;
  size_t width = 0;
  for (const auto& [name, value] : fields) {
    names.push_back(name);
    values.push_back(value);
    width = std::max(width, name.size());
  }
  if (FormatOf(options) == OutputFormat::kCsv) {
    Report report(options, "", names);
    RETURN_IF_ERROR(report.Add(values));
    return report.Finish({});
  }
  if (options.format == OutputFormat::kJson) {
    std::cout << '{' << JsonMembers(fields) << "}\n";
  } else if (!sentence.empty()) {
    std::cout << Printable(sentence) << '\n';
  } else {
    for (const auto& [name, value] : fields) {
      if (value.index() > 0) std::cout << fmt::format("{:{}}  {}\n", name, width, ForTable(value));
    }
  }
  return Flush();
}

std::string JsonMembers(const Fields& fields) {
  std::string members;
  for (const auto& [name, value] : fields)
    members +=
        fmt::format("{}{}: {}", members.empty() ? "" : ", ", JsonString(name), ForJson(value));
  return members;
}

}  // namespace farpoint::cli
