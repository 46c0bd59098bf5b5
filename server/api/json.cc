#include "server/api/json.h"

#include <fmt/core.h>
#include <google/protobuf/util/json_util.h>

#include <algorithm>
#include <optional>
#include <vector>

#include "absl/strings/ascii.h"
#include "base/errors.h"
#include "farpoint/v1/points.pb.h"

namespace farpoint {

namespace {

// Protobuf's parser flattens nested lists and drops nulls, and so would shift coordinates from one
// point to the next. This looks for both in a text that it has accepted, which need not be strict
// JSON.
class ListChecker {
 public:
  explicit ListChecker(std::string_view json) : rest_(json) {}

  // Returns the length of the rows of coordinates, if any are nested.
  absl::StatusOr<std::optional<size_t>> Run() && {
    for (std::string_view token, last; !(token = NextToken()).empty(); last = token) {
      if (token == ":") key_ = last;
      if (token == "{" || token == "[") open_.push_back({.is_list = token == "["});
      if (open_.empty() || token == ":" || token == "," || token == "{" || token == "[") continue;
      RETURN_IF_ERROR(token == "}" || token == "]" ? Close() : Count(token));
    }
    return row_length_;
  }

 private:
  struct Container {
    bool is_list;
    size_t values = 0;  // With those of the lists in it.
    size_t nested_values = 0;
  };

  std::string_view NextToken() {
    constexpr std::string_view kSigns = "{}[]:,";
    while (!rest_.empty() && absl::ascii_isspace(rest_[0])) rest_.remove_prefix(1);
    if (rest_.empty()) return {};
    size_t length = 1;
    if (rest_[0] == '"' || rest_[0] == '\'') {
      while (length < rest_.size() && rest_[length] != rest_[0])
        length += rest_[length] == '\\' ? 2 : 1;
      ++length;
    } else if (kSigns.find(rest_[0]) == std::string_view::npos) {
      const auto ends_word = [](char letter) {
        return !absl::ascii_isalnum(letter) && letter != '.' && letter != '-' && letter != '+' &&
               letter != '_';
      };
      length = std::ranges::find_if(rest_.substr(1), ends_word) - rest_.begin();
    }
    const std::string_view token = rest_.substr(0, length);
    rest_.remove_prefix(token.size());
    return token;
  }

  absl::Status Count(std::string_view value) {
    ++open_.back().values;
    if (!open_.back().is_list || value != "null") return absl::OkStatus();
    return Error(kInvalidField, "a list in the JSON holds a null");
  }

  absl::Status Close() {
    const Container closed = open_.back();
    open_.pop_back();
    if (!closed.is_list || key_.find("coordinates") == std::string_view::npos)
      return absl::OkStatus();
    if (closed.nested_values > 0 && closed.nested_values < closed.values)
      return Error(kInvalidField, "the JSON mixes rows of coordinates with bare numbers");
    if (open_.empty() || !open_.back().is_list) return absl::OkStatus();
    open_.back().values += closed.values;
    open_.back().nested_values += closed.values;
    return CheckRow(closed);
  }

  // A row is a list right inside the outermost one.
  absl::Status CheckRow(const Container& closed) {
    if (open_.size() < 2 || open_[open_.size() - 2].is_list) return absl::OkStatus();
    const size_t expected = row_length_.value_or(closed.values);
    row_length_ = expected;
    if (closed.values == expected) return absl::OkStatus();
    return Error(kWrongDimension, fmt::format("the JSON has rows of {} and of {} coordinates",
                                              expected, closed.values));
  }

  std::string_view rest_;
  std::string_view key_;
  std::vector<Container> open_;
  std::optional<size_t> row_length_;
};

// Gives all coordinates of a request this dimension, which its handler then checks.
// NOLINTNEXTLINE(misc-no-recursion): no message of the API contains itself.
absl::Status SetDimension(size_t dimension, google::protobuf::Message& message) {
  if (auto* points = google::protobuf::DynamicCastToGenerated<v1::Points>(&message)) {
    if (points->dimension() == 0) points->set_dimension(dimension);
    if (points->dimension() == dimension) return absl::OkStatus();
    return Error(kWrongDimension,
                 fmt::format("the JSON has rows of {} coordinates, but the dimension {}", dimension,
                             points->dimension()));
  }
  const google::protobuf::Reflection& reflection = *message.GetReflection();
  std::vector<const google::protobuf::FieldDescriptor*> fields;
  reflection.ListFields(message, &fields);
  for (const auto* field : fields) {
    if (field->message_type() == nullptr) continue;
    if (!field->is_repeated())
      RETURN_IF_ERROR(SetDimension(dimension, *reflection.MutableMessage(&message, field)));
    for (int at = 0; field->is_repeated() && at < reflection.FieldSize(message, field); ++at)
      RETURN_IF_ERROR(
          SetDimension(dimension, *reflection.MutableRepeatedMessage(&message, field, at)));
  }
  return absl::OkStatus();
}

}  // namespace

absl::Status FromJson(std::string_view json, google::protobuf::Message& message) {
  const auto status =
      google::protobuf::util::JsonStringToMessage({json.data(), json.size()}, &message);
  if (!status.ok()) {
    return Error(kInvalidField, "the JSON is not a valid " + message.GetDescriptor()->name() +
                                    ": " + Quote(status.message().ToString(), 300));
  }
  ASSIGN_OR_RETURN(const std::optional<size_t> row_length, ListChecker(json).Run());
  return row_length > 0U ? SetDimension(row_length.value_or(0), message) : absl::OkStatus();
}

std::string ToJson(const google::protobuf::Message& message) {
  google::protobuf::util::JsonPrintOptions options;
  options.preserve_proto_field_names = true;
  options.always_print_primitive_fields = true;
  std::string json;
  google::protobuf::util::MessageToJsonString(message, &json, options);
  return json;
}

}  // namespace farpoint
