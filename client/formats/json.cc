// Finds the records in JSON Lines and in JSON documents of any size, with nlohmann's SAX parser.
#include <fmt/format.h>

#include <algorithm>
#include <iterator>

#include "client/formats/column_names.h"
#include "client/formats/json_events.h"
#include "client/formats/json_record.h"
#include "client/formats/json_text.h"
#include "client/formats/json_wrapper.h"
#include "client/formats/number.h"
#include "client/formats/readers.h"

namespace farpoint::formats {
namespace {

using Json = nlohmann::json;

// Flattens JSON values into records. A top-level value is one record, unless it is a container of
// records: an array of objects or of arrays, an object whose "features" are objects, or one
// that has them under the key `wrapper`.
class RecordFinder final : public JsonEvents {
 public:
  // The caller must keep `line` at the line that is being parsed.
  RecordFinder(RecordSink& sink, std::string wrapper, const uint64_t& line)
      : records_(sink), wrapper_(std::move(wrapper)), line_(line) {}

  // Parses one value. A syntax error is a bad row.
  absl::Status Parse(auto first, auto last, bool to_the_end) {
    frames_.clear();
    fields_.clear();
    path_.clear();
    record_depth_ = 0;
    holds_records_ = false;
    record_line_ = line_;
    status_ = absl::OkStatus();
    Json::sax_parse(first, last, this, Json::input_format_t::json, to_the_end);
    if (status_.ok() && !holds_records_ && !wrapper_.empty())
      return BadFile(fmt::format("line {}: --records names {}, where it has no records", line_,
                                 Quote(wrapper_)));
    const auto is_collection = [](const JsonField& field) {
      return field.path == "type" && field.text == "FeatureCollection";
    };
    return !status_.ok() || holds_records_ || std::ranges::any_of(fields_, is_collection)
               ? status_
               : records_.Add(fields_, {record_line_});
  }
  bool failed_to_parse() const { return !status_.ok() && syntax_error_; }

  bool key(std::string& name) override {
    if (frames_.size() == record_depth_) record_key_ = name;
    path_.resize(frames_.back().path_length);
    path_.append(path_.empty() ? "" : ".").append(name);
    return true;
  }

  bool parse_error(size_t /*position*/, const std::string& /*token*/,
                   const Json::exception& error) override {
    const std::string message = error.what();  // "[json.exception...] parse error at ...: cause"
    const size_t cause =
        message.find(": ") == std::string::npos ? message.find("] ") : message.find(": ");
    syntax_error_ = true;
    status_ = BadRow("it is not valid JSON: " + message.substr(cause + 2, 200));
    return false;
  }

 private:
  struct Frame {
    bool is_array;
    size_t path_length;
    size_t count = 0;
  };

  bool SetStatus(absl::Status status) {
    syntax_error_ = false;
    status_ = std::move(status);
    return status_.ok();
  }

  void AppendArrayIndex() {
    if (frames_.empty() || !frames_.back().is_array) return;
    path_.resize(frames_.back().path_length);
    fmt::format_to(std::back_inserter(path_), "{}[{}]", path_.empty() ? "point" : "",
                   frames_.back().count++);
  }

  bool Value(Cell::Kind kind, const std::string& text, double number) override {
    if (record_depth_ > 0 && frames_.size() == record_depth_)
      return SetStatus(
          BadFile(fmt::format("line {}: a bare value stands among the records", line_)));
    AppendArrayIndex();
    if (fields_.size() >= JsonRecords::kMaxFields)
      return SetStatus(BadFile(fmt::format("line {}: a record has too many values", line_)));
    fields_.push_back({frames_.empty() ? "text" : path_, kind, text, number});
    return true;
  }

  bool Open(bool is_array) override {
    constexpr size_t kMaxPathLength = 1024;
    if (frames_.size() >= kMaxDepth || path_.size() > kMaxPathLength)
      return SetStatus(BadFile(fmt::format("line {}: it is nested too deeply", line_)));
    const bool is_first_element =
        !frames_.empty() && frames_.back().is_array && frames_.back().count == 0;
    if (is_first_element && wrapper_.empty() &&
        (frames_.size() == 1 || (frames_.size() == 2 && !is_array && path_ == "features"))) {
      BeginRecords();
    }
    AppendArrayIndex();
    if (record_depth_ > 0 && frames_.size() == record_depth_) {
      fields_.clear();
      path_.clear();
      record_line_ = line_;
    }
    const bool is_wrapper = !holds_records_ && !wrapper_.empty() &&
                            (wrapper_ == "." ? frames_.empty() : path_ == wrapper_);
    frames_.push_back({is_array, path_.size()});
    if (is_wrapper) BeginRecords();
    return true;
  }

  // What the innermost container holds from here on are records.
  void BeginRecords() {
    record_depth_ = frames_.size();
    holds_records_ = true;
    for (const JsonField& field : fields_) {
      if (field.path == "crs.properties.name" || field.path == "crs.properties.code")
        records_.set_crs(field.text);
    }
  }

  bool Close() override {
    frames_.pop_back();
    if (frames_.size() < record_depth_) record_depth_ = 0;
    if (record_depth_ == 0 || frames_.size() != record_depth_) return true;
    const auto is_id = [](const JsonField& field) { return IsOneOf(field.path, kIdNames); };
    if (!frames_.back().is_array && std::ranges::none_of(fields_, is_id))
      fields_.push_back({"id", Cell::Kind::kText, record_key_, 0});
    return SetStatus(records_.Add(fields_, {record_line_, ++ordinal_}));
  }

  JsonRecords records_;
  const std::string wrapper_;
  const uint64_t& line_;
  std::vector<Frame> frames_;
  std::vector<JsonField> fields_;
  std::string path_;
  size_t record_depth_ = 0;  // Of the array of records that is open, or 0.
  bool holds_records_ = false;
  std::string record_key_;  // In an object of records.
  uint64_t record_line_ = 0;
  uint64_t ordinal_ = 0;
  absl::Status status_;
  bool syntax_error_ = false;
};

absl::Status ReadJsonDocuments(const Input& input, const std::string& wrapper,
                               TextDecoder& decoder) {
  JsonCharacters characters(input.source, decoder);
  RecordFinder finder(input.sink, wrapper, characters.line());
  absl::Status status;
  while (status.ok() && characters.SkipSpaces())
    status = finder.Parse(characters.iterator(), characters.iterator(), false);
  if (characters.status().ok() && !finder.failed_to_parse()) return status;
  return BadFile(fmt::format("line {}: {}", characters.line(),
                             MessageOf(characters.status().ok() ? status : characters.status())));
}

// Parses each line by itself, so that a syntax error is one bad row and can be skipped.
absl::Status ReadJsonLines(const Input& input, TextDecoder& decoder) {
  uint64_t number = 0;
  RecordFinder finder(input.sink, input.options.records, number);
  while (true) {
    ASSIGN_OR_RETURN(const std::string_view raw, input.source.TakeLine());
    if (raw.empty()) return absl::OkStatus();
    number = input.source.lines_taken();
    absl::StatusOr<std::string_view> line =
        decoder.Decode(Trim(raw.substr(raw.starts_with('\x1E') ? 1 : 0)));
    if (line.ok() && (line->empty() || *line == "\x1A")) continue;
    NonFiniteToNull nulls;
    if (line.ok() && (line->find("NaN") != std::string_view::npos ||
                      line->find("Infinity") != std::string_view::npos))
      line = nulls.Apply(*line);
    const absl::Status status =
        line.ok() ? finder.Parse(line->begin(), line->end(), true) : line.status();
    RETURN_IF_ERROR(!line.ok() || finder.failed_to_parse() ? input.sink.Reject(status, {number})
                                                           : status);
  }
}

// Guesses whether a file is JSON Lines: its first line is a complete value or, in case that line is
// damaged, its second is. A first line that ends in [ { , or : begins a document.
bool IsJsonLines(std::string_view start) {
  start = Trim(start);
  for (int tries = 0; tries < 2; ++tries) {
    const size_t end = start.find_first_of("\r\n");
    if (end == std::string_view::npos) return false;
    std::string line(NonFiniteToNull().Apply(Trim(start.substr(0, end))));
    std::ranges::replace_if(
        line, [](char byte) { return (byte & 0x80) != 0 || byte == '\x1E'; }, ' ');
    if (Json::accept(line)) return true;
    if (line.ends_with('[') || line.ends_with('{') || line.ends_with(',') || line.ends_with(':'))
      return false;
    start = Trim(start.substr(end));
  }
  return false;
}

}  // namespace

absl::Status ReadJson(const Input& input) {
  // The parser takes only UTF-8, so here all text is decoded before it is parsed.
  TextDecoder decoder;
  ASSIGN_OR_RETURN(const std::string_view start, input.source.Peek(4 << 20));
  std::string wrapper = input.options.records;
  if (wrapper.empty()) {
    ASSIGN_OR_RETURN(wrapper, FindWrappedRecords(start, input.options.columns));
  }
  const bool has_guessed = wrapper != input.options.records;
  if (has_guessed) {
    input.sink.Note(wrapper == "."
                        ? "took each of its keys as a record, and as its id unless it has one"
                        : "took the records under " + Quote(wrapper) +
                              "; --records names another key");
  }
  RETURN_IF_ERROR(IsJsonLines(start) && !has_guessed ? ReadJsonLines(input, decoder)
                                                     : ReadJsonDocuments(input, wrapper, decoder));
  if (decoder.assumed_windows_1252()) input.sink.Note(std::string(kAssumedWindows1252));
  return absl::OkStatus();
}

}  // namespace farpoint::formats
