#include "client/cli/conditions.h"

#include <fmt/core.h>

#include <algorithm>
#include <optional>

#include "absl/strings/ascii.h"
#include "client/cli/inputs.h"
#include "client/cli/tag_syntax.h"
#include "client/cli/text.h"
#include "client/formats/number.h"

namespace farpoint::cli {
namespace {

using Condition = v1::Filter::Condition;
using formats::Trim;

constexpr size_t kNowhere = std::string_view::npos;

Condition NewCondition(std::string_view key, const v1::Tree& tree) {
  Condition condition;
  condition.set_key(KeyOf(key, tree));
  return condition;
}

// A tag may itself have quotes or spaces at its ends, or begin with =, so it also matches as typed.
void AddValue(const std::string& meant, std::string_view typed, Condition& condition) {
  condition.add_values(meant);
  if (typed != meant) condition.add_values(std::string(typed));
}

// Splits at the commas that are not inside a value in quotes.
std::vector<std::string_view> SplitValues(std::string_view list) {
  std::vector<std::string_view> values;
  for (size_t begin = 0; begin <= list.size();) {
    const size_t first = std::min(list.find_first_not_of(' ', begin), list.size());
    size_t end = list.find(',', begin);
    if (first < list.size() && IsQuote(list[first])) {
      if (const size_t close = list.find(list[first], first + 1); close != kNowhere)
        end = list.find(',', close);
    }
    end = std::min(end, list.size());
    values.push_back(Trim(list.substr(begin, end - begin)));
    begin = end + 1;
  }
  // Python ends a tuple of one with a comma. After a bare value, that asks for an absent tag.
  if (values.size() > 1 && values.back().empty() && Unquote(values[0]) != values[0])
    values.pop_back();
  return values;
}

// TAG in (A,B) or TAG not in [A,B], in any letter case.
std::optional<Condition> ParseList(std::string_view text, const v1::Tree& tree) {
  text = Trim(text);
  if (!text.ends_with(')') && !text.ends_with(']')) return std::nullopt;
  const std::string lower = absl::AsciiStrToLower(std::string(text));
  for (size_t in = lower.find(" in"); in < text.find('='); in = lower.find(" in", in + 1)) {
    const std::string_view list = Trim(text.substr(in + 3));
    if (!list.starts_with(text.ends_with(')') ? '(' : '[')) continue;
    const std::string_view head = Trim(std::string_view(lower).substr(0, in));
    const bool negate = head.ends_with(" not");
    Condition condition = NewCondition(text.substr(0, head.size() - (negate ? 4 : 0)), tree);
    condition.set_negate(negate);
    const std::string_view values = list.substr(1, list.size() - 2);
    // The API has no empty list of values, but one of ids means the same.
    if (Trim(values).empty()) {
      condition.clear_key();
      condition.mutable_ids();
      return condition;
    }
    for (const std::string_view value : SplitValues(values))
      AddValue(Unquote(value), value, condition);
    return condition;
  }
  return std::nullopt;
}

// TAG=VALUE, with any of =, ==, != and <>. A sign before the = makes a range instead, unless the
// tree has a tag with that sign in its key.
std::optional<Condition> ParseEquality(std::string_view text, const v1::Tree& tree) {
  const size_t sign = std::min(text.find('='), text.find("<>"));
  if (sign == kNowhere) return std::nullopt;
  std::string_view key = text.substr(0, sign);
  const bool negate = key.ends_with('!') || text[sign] == '<';
  if (key.ends_with('!')) key.remove_suffix(1);
  Condition condition = NewCondition(key, tree);
  if (key.find_first_of("<>") != kNowhere && !HasTag(tree, condition.key())) return std::nullopt;
  condition.set_negate(negate);
  std::string_view typed = text.substr(sign + (text[sign] == '<' ? 2 : 1));
  if (key.ends_with(' ')) typed = Trim(typed);
  const std::string_view value = typed.substr(std::min(typed.find_first_not_of('='), typed.size()));
  AddValue(Unquote(value), typed, condition);
  if (const size_t bound = value.find_first_not_of("<>=");
      bound > 0 && bound != kNowhere && formats::LooksNumeric(value.substr(bound))) {
    PrintMessage(fmt::format("this asks for the text {}; for a range, write {}{}={}", Quote(value),
                             condition.key(), value[0], value.substr(bound)));
  }
  if (Unquote(value) == value && value.find(',') != kNowhere && value.find(' ') == kNowhere) {
    PrintMessage(fmt::format("this asks for the one text {}; for several, write '{} {}in ({})'",
                             Quote(value), condition.key(), negate ? "not " : "", value));
  }
  return condition;
}

std::optional<Condition> ParseRange(std::string_view text, const v1::Tree& tree) {
  const size_t sign = text.find_first_of("<>");
  if (sign == kNowhere) return std::nullopt;
  const bool is_inclusive = text.substr(sign + 1).starts_with('=');
  const std::string bound = Unquote(text.substr(sign + (is_inclusive ? 2 : 1)));
  Condition condition = NewCondition(text.substr(0, sign), tree);
  v1::Range& range = *condition.mutable_range();
  if (text[sign] == '>') is_inclusive ? range.set_at_least(bound) : range.set_above(bound);
  if (text[sign] == '<') is_inclusive ? range.set_at_most(bound) : range.set_below(bound);
  return condition;
}

}  // namespace

absl::StatusOr<v1::Filter> ParseConditions(std::string_view flag,
                                           const std::vector<std::string>& conditions,
                                           const v1::Tree& tree) {
  v1::Filter filter;
  for (const std::string& text : conditions) {
    RETURN_IF_ERROR(CheckUtf8(flag, text));
    if (JoinsConditions(text, tree)) {
      return InvalidField(flag, Quote(text),
                          fmt::format("give each condition a {} of its own, and all must hold; for "
                                      "one of several values, write 'TAG in (A,B)'",
                                      flag));
    }
    std::optional<Condition> condition = ParseList(text, tree);
    if (!condition) condition = ParseEquality(text, tree);
    if (!condition) condition = ParseRange(text, tree);
    if (!condition) {
      return InvalidField(
          flag, Quote(text),
          "write TAG=VALUE, TAG!=VALUE, 'TAG in (A,B)', 'TAG not in (A,B)' or 'TAG>=N'");
    }
    if (!condition->has_ids() && !HasTag(tree, condition->key())) {
      PrintMessage(fmt::format("no point of {} has the tag {}; `load --tag-columns` stores tags",
                               tree.name(), Quote(condition->key())));
    }
    *filter.add_conditions() = *condition;
  }
  return filter;
}

}  // namespace farpoint::cli
