// Finds the records in JSON Lines and in JSON documents of any size, with nlohmann's SAX parser.
#include <fmt/format.h>

#include <algorithm>
#include <iterator>
#include <nlohmann/json.hpp>

#include "client/formats/json_record.h"
#include "client/formats/number.h"
#include "client/formats/readers.h"

namespace farpoint::formats {
namespace {

using Json = nlohmann::json;

// Flattens JSON values into records. A top-level value is one record, unless it is a container of
// records: an array of objects or of arrays, or an object whose "features" are objects.
class RecordFinder final : public Json::json_sax_t {
 public:
  // The caller must keep `line` at the line that is being parsed.
  RecordFinder(RecordSink& sink, const uint64_t& line) : records_(sink), line_(line) {}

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
    const auto is_collection = [](const JsonField& field) {
      return field.path == "type" && field.text == "FeatureCollection";
    };
    return !status_.ok() || holds_records_ || std::ranges::any_of(fields_, is_collection)
               ? status_
               : records_.Add(fields_, {record_line_});
  }
  bool failed_to_parse() const { return !status_.ok() && syntax_error_; }

  bool null() override { return AddField(Cell::Kind::kMissing, ""); }
  bool boolean(bool value) override {
    return AddField(Cell::Kind::kText, value ? "true" : "false");
  }
  bool number_integer(int64_t value) override {
    return AddField(Cell::Kind::kNumber, std::to_string(value), static_cast<double>(value));
  }
  bool number_unsigned(uint64_t value) override {
    return AddField(Cell::Kind::kNumber, std::to_string(value), static_cast<double>(value));
  }
  bool number_float(double value, const std::string& text) override {
    return AddField(Cell::Kind::kNumber, text, value);
  }
  bool string(std::string& text) override { return AddField(Cell::Kind::kText, text); }
  bool binary(Json::binary_t& /*bytes*/) override { return false; }
  bool start_object(size_t /*size*/) override { return Open(false); }
  bool start_array(size_t /*size*/) override { return Open(true); }
  bool end_object() override { return Close(); }
  bool end_array() override { return Close(); }

  bool key(std::string& name) override {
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

  bool AddField(Cell::Kind kind, const std::string& text, double number = 0) {
    if (record_depth_ > 0 && frames_.size() == record_depth_)
      return SetStatus(
          BadFile(fmt::format("line {}: a bare value stands among the records", line_)));
    AppendArrayIndex();
    if (fields_.size() >= JsonRecords::kMaxFields)
      return SetStatus(BadFile(fmt::format("line {}: a record has too many values", line_)));
    fields_.push_back({frames_.empty() ? "text" : path_, kind, text, number});
    return true;
  }

  bool Open(bool is_array) {
    constexpr size_t kMaxDepth = 64;
    constexpr size_t kMaxPathLength = 1024;
    if (frames_.size() >= kMaxDepth || path_.size() > kMaxPathLength)
      return SetStatus(BadFile(fmt::format("line {}: it is nested too deeply", line_)));
    const bool is_first_element =
        !frames_.empty() && frames_.back().is_array && frames_.back().count == 0;
    if (is_first_element &&
        (frames_.size() == 1 || (frames_.size() == 2 && !is_array && path_ == "features"))) {
      record_depth_ = frames_.size();
      holds_records_ = true;
    }
    AppendArrayIndex();
    if (record_depth_ > 0 && frames_.size() == record_depth_) {
      fields_.clear();
      path_.clear();
      record_line_ = line_;
    }
    frames_.push_back({is_array, path_.size()});
    return true;
  }

  bool Close() {
    frames_.pop_back();
    if (frames_.size() < record_depth_) record_depth_ = 0;
    return record_depth_ == 0 || frames_.size() != record_depth_ ||
           SetStatus(records_.Add(fields_, {record_line_, ++ordinal_}));
  }

  JsonRecords records_;
  const uint64_t& line_;
  std::vector<Frame> frames_;
  std::vector<JsonField> fields_;
  std::string path_;
  size_t record_depth_ = 0;  // Of the array of records that is open, or 0.
  bool holds_records_ = false;
  uint64_t record_line_ = 0;
  uint64_t ordinal_ = 0;
  absl::Status status_;
  bool syntax_error_ = false;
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
      return characters->rest_.empty() && !characters->Refill();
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
    rest_ = status_.ok() ? *block : "";
    return !rest_.empty();
  }

  Source& source_;
  TextDecoder& decoder_;
  std::string_view rest_;
  uint64_t line_ = 1;
  absl::Status status_;
};

absl::Status ReadJsonDocuments(const Input& input, TextDecoder& decoder) {
  JsonCharacters characters(input.source, decoder);
  RecordFinder finder(input.sink, characters.line());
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
  RecordFinder finder(input.sink, number);
  while (true) {
    ASSIGN_OR_RETURN(const std::string_view raw, input.source.TakeLine());
    if (raw.empty()) return absl::OkStatus();
    number = input.source.lines_taken();
    const absl::StatusOr<std::string_view> line =
        decoder.Decode(Trim(raw.substr(raw.starts_with('\x1E') ? 1 : 0)));
    if (line.ok() && (line->empty() || *line == "\x1A")) continue;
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
    std::string line(Trim(start.substr(0, end)));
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
  RETURN_IF_ERROR(IsJsonLines(start) ? ReadJsonLines(input, decoder)
                                     : ReadJsonDocuments(input, decoder));
  if (decoder.assumed_windows_1252()) input.sink.Note(std::string(kAssumedWindows1252));
  return absl::OkStatus();
}

}  // namespace farpoint::formats
