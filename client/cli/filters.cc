#include "client/cli/filters.h"

#include <fmt/core.h>

#include <algorithm>
#include <optional>

#include "absl/strings/str_split.h"
#include "client/cli/inputs.h"
#include "client/cli/text.h"
#include "client/formats/number.h"

namespace farpoint::cli {
namespace {

std::optional<v1::Filter::Condition> ParseValues(std::string_view text) {
  v1::Filter::Condition condition;
  const size_t equals = text.find('=');
  const size_t in = text.find(" in (");
  const bool is_list = in < equals && text.ends_with(')');
  if (!is_list && equals == std::string_view::npos) return std::nullopt;
  std::string_view key = text.substr(0, is_list ? in : equals);
  if (const std::string_view negation = is_list ? " not" : "!"; key.ends_with(negation)) {
    key.remove_suffix(negation.size());
    condition.set_negate(true);
  }
  condition.set_key(std::string(formats::Trim(key)));
  if (is_list) {
    const size_t first = text.find('(', in) + 1;
    const std::vector<std::string> values =
        absl::StrSplit(std::string(text.substr(first, text.size() - first - 1)), ',');
    for (const std::string& value : values) condition.add_values(std::string(formats::Trim(value)));
  } else {
    // Spaces around the sign, as in "TAG = VALUE", are no part of the value.
    const std::string_view value = text.substr(equals + 1);
    condition.add_values(std::string(key.ends_with(' ') ? formats::Trim(value) : value));
  }
  return condition;
}

std::optional<v1::Filter::Condition> ParseRange(std::string_view text) {
  const size_t sign = text.find_first_of("<>");
  if (sign == std::string_view::npos) return std::nullopt;
  const bool is_inclusive = text.substr(sign + 1).starts_with('=');
  const std::string bound(formats::Trim(text.substr(sign + (is_inclusive ? 2 : 1))));
  v1::Filter::Condition condition;
  condition.set_key(std::string(formats::Trim(text.substr(0, sign))));
  v1::Range& range = *condition.mutable_range();
  if (text[sign] == '>') is_inclusive ? range.set_at_least(bound) : range.set_above(bound);
  if (text[sign] == '<') is_inclusive ? range.set_at_most(bound) : range.set_below(bound);
  return condition;
}

bool HasTag(const v1::Tree& tree, const std::string& key) {
  return std::ranges::count(tree.tag_keys(), key) > 0;
}

// A sign before the = makes a range, unless the tree has a tag with that sign in its key.
std::optional<v1::Filter::Condition> ParseCondition(std::string_view text, const v1::Tree& tree) {
  std::optional<v1::Filter::Condition> values = ParseValues(text);
  const bool is_range = !values || (values->key().find_first_of("<>") != std::string::npos &&
                                    !HasTag(tree, values->key()));
  return is_range ? ParseRange(text) : values;
}

absl::StatusOr<v1::Filter> AddBox(v1::Filter filter, const std::string& text,
                                  const v1::TreeConfig& config) {
  if (HasBits(config.metric()) || config.metric() == v1::METRIC_LEVENSHTEIN)
    return Error(kInvalidField, "this tree has no coordinates for --box; use --ball");
  ASSIGN_OR_RETURN(const std::vector<double> ends, ParseNumbers("--box", text));
  if (ends.size() != size_t{2} * config.dimension()) {
    return InvalidField(
        "--box", Quote(text),
        config.metric() == v1::METRIC_HAVERSINE
            ? "write south,west,north,east"
            : fmt::format("write {0} low ends and then {0} high ends", config.dimension()));
  }
  const auto middle = ends.begin() + config.dimension();
  return WithBox(std::move(filter), {ends.begin(), middle}, {middle, ends.end()});
}

absl::StatusOr<v1::Filter> AddBall(v1::Filter filter, const std::string& text,
                                   const v1::TreeConfig& config) {
  const size_t comma = text.rfind(',');
  if (comma == std::string::npos)
    return InvalidField("--ball", Quote(text), "write its center, a comma and its radius");
  v1::Points center;
  RETURN_IF_ERROR(AddPoint("the center of --ball", text.substr(0, comma), config, center));
  ASSIGN_OR_RETURN(const double radius,
                   ParseDistance("the radius of --ball", text.substr(comma + 1), config.metric()));
  return WithBall(std::move(filter), std::move(center), radius);
}

}  // namespace

absl::StatusOr<v1::Filter> ParseConditions(std::string_view flag,
                                           const std::vector<std::string>& conditions,
                                           const v1::Tree& tree) {
  v1::Filter filter;
  for (const std::string& text : conditions) {
    RETURN_IF_ERROR(CheckUtf8(flag, text));
    const std::optional<v1::Filter::Condition> condition = ParseCondition(text, tree);
    if (!condition) {
      return InvalidField(
          flag, Quote(text),
          "write TAG=VALUE, TAG!=VALUE, 'TAG in (A,B)', 'TAG not in (A,B)' or 'TAG>=N'");
    }
    if (!HasTag(tree, condition->key())) {
      PrintMessage(fmt::format("no point of {} has the tag {}; `load --tag-columns` stores tags",
                               tree.name(), Quote(condition->key())));
    }
    *filter.add_conditions() = *condition;
  }
  return filter;
}

absl::StatusOr<v1::Filter> ParseFilter(const FilterFlags& flags, const v1::Tree& tree) {
  ASSIGN_OR_RETURN(v1::Filter filter, ParseConditions("--where", flags.where, tree));
  for (const std::string& box : flags.boxes) {
    ASSIGN_OR_RETURN(filter, AddBox(filter, box, tree.config()));
  }
  for (const std::string& ball : flags.balls) {
    ASSIGN_OR_RETURN(filter, AddBall(filter, ball, tree.config()));
  }
  if (flags.excluded_ids.empty()) return filter;
  ASSIGN_OR_RETURN(v1::Ids ids, ParseIds("--exclude-id", flags.excluded_ids, tree.config()));
  return WithoutIds(std::move(filter), std::move(ids));
}

}  // namespace farpoint::cli
