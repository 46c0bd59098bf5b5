#include "client/formats/json_wrapper.h"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <sstream>
#include <vector>

#include "client/formats/column_names.h"
#include "client/formats/json_events.h"
#include "client/formats/json_text.h"
#include "client/formats/number.h"

namespace farpoint::formats {
namespace {

// Notes where the values of one object lie.
class Outline final : public JsonEvents {
 public:
  explicit Outline(const std::vector<std::string>& columns) : columns_(columns) {}

  bool key(std::string& name) override {
    key_ = name;
    if (open_.size() == 1) {
      ++outer_keys_;
      is_named_ |= std::ranges::any_of(columns_, [&](const std::string& column) {
        return column.substr(0, column.find_first_of(".[")) == name;
      });
      has_known_outer_key_ |= IsKnownName(name) && !IsOneOf(name, kIdNames);
      has_numbered_outer_keys_ &= ParsePlainUint(name).has_value();
    } else if (open_.size() == 2) {
      ++inner_keys_[name];
    } else if (open_.back().is_in_record && IsKnownName(name) && !IsOneOf(name, kIdNames)) {
      list_of_points_ = open_.back().path;
    }
    return true;
  }
  bool parse_error(size_t /*position*/, const std::string& /*token*/,
                   const nlohmann::json::exception& /*error*/) override {
    return false;
  }

  absl::StatusOr<std::string> Records() const {
    if (is_named_ || lists_.contains("features")) return "";
    if (has_known_outer_key_ && list_of_points_.empty()) return "";
    if (has_known_outer_key_) {
      return BadFile(
          fmt::format("it is a point, and has points under {0}; pass --records {0}, or else name "
                      "its own --columns",
                      Quote(list_of_points_)));
    }
    if (IsKeyed()) return ".";
    std::vector<std::string> large;
    size_t listed = 0;
    for (const auto& [path, values] : lists_) {
      listed += values;
      // pandas describes the columns of a table there.
      if (10 * values >= values_ && path != "schema.fields") large.push_back(path);
    }
    if (large.empty() || 2 * listed <= values_) return "";
    if (large.size() == 1) return large[0];
    return BadFile(fmt::format("both {} and {} could hold its records; choose with --records",
                               Quote(large[0]), Quote(large[1])));
  }

 private:
  struct Container {
    std::string path;  // Of the outermost array that it is in, or else its own.
    bool is_array;
    bool is_in_array;
    bool is_in_record;  // An object in that array, or a part of one.
  };

  bool Value(Cell::Kind /*kind*/, const std::string& /*text*/, double /*number*/) override {
    ++values_;
    has_only_objects_ &= open_.size() > 1;
    if (!open_.empty() && open_.back().is_in_record) ++lists_[open_.back().path];
    return true;
  }

  bool Open(bool is_array) override {
    has_only_objects_ &= open_.size() != 1 || !is_array;
    has_inner_array_ |= open_.size() == 2 && is_array;
    Container opened{"", is_array, false, false};
    if (!open_.empty()) {
      const Container& parent = open_.back();
      opened.is_in_array = parent.is_array || parent.is_in_array;
      opened.is_in_record =
          parent.is_in_record || (parent.is_array && !parent.is_in_array && !is_array);
      opened.path = opened.is_in_array
                        ? parent.path
                        : parent.path + (parent.path.empty() ? "" : ".") + key_.substr(0, 256);
    }
    open_.push_back(std::move(opened));
    return open_.size() <= kMaxDepth;
  }

  bool Close() override {
    open_.pop_back();
    return true;
  }

  // pandas writes both rows by their index, and columns by their name. The last may be cut off.
  bool IsKeyed() const {
    return has_only_objects_ && outer_keys_ > 1 &&
           std::ranges::any_of(inner_keys_, [&](const auto& inner) {
             return inner.second + (open_.empty() ? 0 : 1) >= outer_keys_ &&
                    !ParsePlainUint(inner.first) &&
                    (IsKnownName(inner.first) || has_inner_array_ || has_numbered_outer_keys_);
           });
  }

  const std::vector<std::string>& columns_;
  bool is_named_ = false;
  std::string list_of_points_;
  std::vector<Container> open_;
  std::string key_;
  size_t values_ = 0;
  std::map<std::string, size_t> lists_;  // How many values each list of objects has.
  size_t outer_keys_ = 0;
  std::map<std::string, size_t> inner_keys_;  // How often each occurs.
  bool has_only_objects_ = true;
  bool has_inner_array_ = false;
  bool has_known_outer_key_ = false;
  bool has_numbered_outer_keys_ = true;
};

}  // namespace

absl::StatusOr<std::string> FindWrappedRecords(std::string_view start,
                                               const std::vector<std::string>& columns) {
  constexpr size_t kEnoughBytes = 1 << 20;
  start = Trim(start.substr(0, kEnoughBytes));
  if (!start.starts_with('{')) return "";
  // The parser takes only UTF-8. Keys beyond ASCII would not match as they are here.
  std::string text(NonFiniteToNull().Apply(start));
  if (!IsUtf8(std::string_view(text).substr(0, text.find_last_of("{}[],"))))
    std::ranges::replace_if(text, [](char byte) { return (byte & 0x80) != 0; }, '?');
  std::istringstream stream(text);
  Outline outline(columns);
  const bool is_whole = nlohmann::json::sax_parse(
      stream, &outline, nlohmann::json::input_format_t::json, /*strict=*/false);
  if (char next = 0;
      is_whole ? (stream >> next) && next != '\x1A' : start.size() < kEnoughBytes / 2)
    return "";
  return outline.Records();
}

}  // namespace farpoint::formats
