// Writes a tree's points in a format that `load` reads back.
#include <fmt/format.h>

#include <algorithm>
#include <filesystem>
#include <span>

#include "absl/strings/ascii.h"
#include "client/cli/commands.h"
#include "client/cli/inputs.h"
#include "client/cli/output_file.h"
#include "client/cli/point_columns.h"
#include "client/cli/text.h"
#include "client/formats/number.h"

namespace farpoint::cli {
namespace {

enum class FileFormat : uint8_t { kCsv, kJsonLines, kNpy, kPly };

absl::StatusOr<FileFormat> ChooseFileFormat(const Arguments& arguments) {
  std::string name = arguments.output_format;
  if (name.empty()) {
    std::filesystem::path path = absl::AsciiStrToLower(arguments.file);
    if (path.extension() == ".gz") path = path.stem();
    name = path.has_extension()                             ? path.extension().string().substr(1)
           : arguments.output.format == OutputFormat::kJson ? "jsonl"
                                                            : "csv";
  }
  if (name == "csv") return FileFormat::kCsv;
  if (name == "jsonl" || name == "ndjson") return FileFormat::kJsonLines;
  if (name == "npy") return FileFormat::kNpy;
  if (name == "ply") return FileFormat::kPly;
  return InvalidField("the format", Quote(name),
                      "choose csv, jsonl, npy or ply, by the file's extension or --output-format");
}

template <typename T>
std::string_view RawBytes(const T& number) {
  return {reinterpret_cast<const char*>(&number), sizeof number};
}

class Exporter {
 public:
  Exporter(const Arguments& arguments, v1::Tree tree, FileFormat format)
      : arguments_(arguments),
        tree_(std::move(tree)),
        format_(format),
        file_(arguments.file.empty() ? "-" : arguments.file),
        columns_(tree_, true, false) {
    if (!arguments.read.ids_file.empty()) ids_file_.emplace(arguments.read.ids_file);
  }

  absl::Status CheckWritable() const {
    if (is_text()) return file_.status();
    if (file_.is_terminal()) return Error(kInvalidField, "this format is binary; name a file");
    const v1::Metric metric = tree_.config().metric();
    if (metric == v1::METRIC_LEVENSHTEIN || (HasBits(metric) && format_ == FileFormat::kPly)) {
      return Error(kInvalidField,
                   "this format cannot hold the points of this tree; choose csv or jsonl");
    }
    return file_.status();
  }

  absl::Status Add(const v1::ScanPointsResponse& chunk) {
    if (rows_ == 0) WriteHeader(chunk);
    has_expiry_ |= !chunk.expiry_times().empty();
    for (int row = 0; row < CountOf(chunk.ids()); ++row, ++rows_) {
      const std::vector<Value> values = columns_.Values({IdAt(chunk.ids(), row)}, chunk, row);
      RETURN_IF_ERROR(ExportId(values[0]));
      format_ == FileFormat::kCsv         ? WriteCsv(values)
      : format_ == FileFormat::kJsonLines ? WriteJson(values)
                                          : WriteBinary(values);
    }
    return file_.status();
  }

  absl::Status Finish() {
    if (ids_file_) RETURN_IF_ERROR(ids_file_->Finish());
    RETURN_IF_ERROR(file_.Finish());
    if (lost_ids_)
      PrintMessage(
          "this format has no place for these ids; --ids-file writes them beside it, and `load` "
          "takes the same flag");
    if (!is_text() && !tree_.tag_keys().empty())
      PrintMessage("this format has no place for tags; csv and jsonl keep them");
    if (has_expiry_) PrintMessage("some of these points expire, which the file does not say");
    return absl::OkStatus();
  }

  uint64_t rows() const { return rows_; }

 private:
  bool is_text() const { return format_ == FileFormat::kCsv || format_ == FileFormat::kJsonLines; }
  bool is_f32() const { return tree_.config().dtype() == v1::DTYPE_F32; }
  // Whether the ids go into the PLY file itself. They are written as doubles, because PLY's widest
  // integer has 32 bits.
  bool has_ply_ids() const {
    return format_ == FileFormat::kPly && tree_.config().id_type() == v1::ID_TYPE_UINT &&
           !ids_file_;
  }

  void WriteHeader(const v1::ScanPointsResponse& first) {
    // Takes the tag keys from the scan, whose version may be newer than the one that was fetched.
    tree_.clear_tag_keys();
    for (const v1::TagColumn& tag : first.tags()) tree_.add_tag_keys(tag.key());
    columns_ = PointColumns(tree_, true, is_text());
    if (format_ == FileFormat::kCsv) {
      const std::vector<std::string> names = columns_.Names({"id"});
      if (arguments_.output.spreadsheet) file_.Write("\xEF\xBB\xBF");
      WriteCsv({names.begin(), names.end()});
    } else if (format_ == FileFormat::kNpy) {
      const char* type = HasBits(tree_.config().metric()) ? "|u1" : is_f32() ? "<f4" : "<f8";
      // Pads the header so that, with the ten bytes before it, the data starts at byte 128.
      const std::string header = fmt::format(
          "{:117}\n", fmt::format("{{'descr': '{}', 'fortran_order': False, 'shape': ({}, {}), }}",
                                  type, first.point_count(), tree_.config().dimension()));
      file_.Write(
          std::string("\x93NUMPY\1\0", 8).append(RawBytes(static_cast<uint16_t>(header.size()))) +
          header);
    } else if (format_ == FileFormat::kPly) {
      file_.Write(fmt::format("ply\nformat binary_little_endian 1.0\nelement vertex {}\n",
                              first.point_count()));
      for (const std::string& name : columns_.point_names())
        file_.Write(fmt::format("property {} {}\n", is_f32() ? "float" : "double", name));
      file_.Write(has_ply_ids() ? "property double id\nend_header\n" : "end_header\n");
    }
  }

  // Writes an id to --ids-file if there is one. Otherwise checks that the format can hold it, and
  // notes if it is lost. An id that equals its row number does not count as lost.
  absl::Status ExportId(const Value& id) {
    const auto* number = std::get_if<uint64_t>(&id);
    if (has_ply_ids() && *number >= uint64_t{1} << 53)
      return InvalidField("an id", ForSentence(id),
                          "PLY cannot hold one so large, so pass --ids-file");
    if (!ids_file_) {
      lost_ids_ |= !is_text() && !has_ply_ids() && (number == nullptr || *number != rows_);
      return absl::OkStatus();
    }
    const std::string text =
        number != nullptr ? std::to_string(*number) : std::get<std::string>(id);
    if (formats::Trim(text) != text || text.find_first_of("\r\n") != std::string::npos) {
      return InvalidField("an id", Quote(text),
                          "a line of --ids-file cannot hold it, so choose csv or jsonl");
    }
    ids_file_->Write(text + "\n");
    return ids_file_->status();
  }

  void WriteCsv(const std::vector<Value>& values) {
    fmt::memory_buffer line;
    AppendCsvLine(values, arguments_.output.spreadsheet, file_.is_terminal(), line);
    file_.Write({line.data(), line.size()});
  }

  // Writes one line of JSON. Coordinates go into the array "point", except that lat, lon, text and
  // bits are members of their own.
  void WriteJson(const std::vector<Value>& values) {
    const std::vector<std::string>& names = columns_.point_names();
    const auto point = std::span(values).subspan(1, names.size());
    Fields members{{"id", values[0]}};
    if (names[0] == "x" || names[0] == "v0") {
      members.emplace_back("point", ArrayOf({point.begin(), point.end()}));
    } else {
      for (size_t i = 0; i < names.size(); ++i) members.emplace_back(names[i], point[i]);
    }
    Fields tags;
    for (int tag = 0; tag < tree_.tag_keys_size(); ++tag) {
      if (const Value& value = values[1 + names.size() + tag]; value.index() > 0)
        tags.emplace_back(tree_.tag_keys(tag), value);
    }
    file_.Write("{" + JsonMembers(members) +
                (tags.empty() ? "" : ", \"tags\": {" + JsonMembers(tags) + "}") + "}\n");
  }

  void WriteBinary(const std::vector<Value>& values) {
    std::string bytes;
    for (const Value& value : std::span(values).subspan(1)) {
      if (const auto* number = std::get_if<double>(&value)) {
        is_f32() ? bytes.append(RawBytes(static_cast<float>(*number)))
                 : bytes.append(RawBytes(*number));
      } else {
        for (const char bit : std::get<std::string>(value)) bytes += bit == '1' ? '\1' : '\0';
      }
    }
    if (has_ply_ids()) bytes += RawBytes(static_cast<double>(std::get<uint64_t>(values[0])));
    file_.Write(bytes);
  }

  const Arguments& arguments_;
  v1::Tree tree_;
  FileFormat format_;
  OutputFile file_;
  std::optional<OutputFile> ids_file_;
  PointColumns columns_;
  uint64_t rows_ = 0;
  bool lost_ids_ = false;
  bool has_expiry_ = false;
};

}  // namespace

absl::Status Export(const Client& client, const Arguments& arguments) {
  ASSIGN_OR_RETURN(const FileFormat format, ChooseFileFormat(arguments));
  ASSIGN_OR_RETURN(const v1::Tree tree, FetchTree(client, arguments.tree, arguments.min_version));
  ASSIGN_OR_RETURN(auto request, NewQuery<v1::ScanPointsRequest>(arguments, tree));
  request.set_include_tags(true);
  const bool to_output = arguments.file.empty() || arguments.file == "-";
  Exporter exporter(arguments, tree, format);
  RETURN_IF_ERROR(exporter.CheckWritable());
  uint64_t version = 0;
  {
    Progress progress("Exporting", /*prints_rows=*/to_output);
    RETURN_IF_ERROR(client.ScanPoints(request, [&](const v1::ScanPointsResponse& chunk) {
      version = chunk.version();
      RETURN_IF_ERROR(exporter.Add(chunk));
      progress.Update(exporter.rows(), static_cast<double>(exporter.rows()) /
                                           static_cast<double>(chunk.point_count() + 1));
      return absl::OkStatus();
    }));
  }
  RETURN_IF_ERROR(exporter.Finish());
  if (to_output) return absl::OkStatus();
  return Print(arguments.output, {{"point_count", exporter.rows()}, {"version", version}},
               fmt::format("Wrote {} to {}.", Pluralize(exporter.rows(), "point"), arguments.file));
}

}  // namespace farpoint::cli
