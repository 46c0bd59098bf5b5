#include "client/cli/tag_syntax.h"

#include <algorithm>
#include <array>

#include "absl/strings/ascii.h"
#include "client/formats/column_names.h"
#include "client/formats/number.h"

namespace farpoint::cli {

bool IsQuote(char letter) { return letter == '\'' || letter == '"'; }

std::string Unquote(std::string_view text) {
  text = formats::Trim(text);
  const bool is_quoted = text.size() > 1 && IsQuote(text.front()) && text.back() == text.front();
  return std::string(is_quoted ? text.substr(1, text.size() - 2) : text);
}

bool HasTag(const v1::Tree& tree, std::string_view key) {
  return std::ranges::count(tree.tag_keys(), key) > 0;
}

std::string KeyOf(std::string_view typed, const v1::Tree& tree) {
  if (HasTag(tree, formats::Trim(typed))) return std::string(formats::Trim(typed));
  const std::string key = Unquote(typed);
  return HasTag(tree, key) ? key : formats::TagKeyOf(key).value_or(key);
}

bool JoinsConditions(std::string_view text, const v1::Tree& tree) {
  constexpr auto kJoints = std::to_array<std::string_view>({" and ", " or ", "&", "|", ",", ";"});
  constexpr auto kSigns =
      std::to_array<std::string_view>({"=", "!=", "<", ">", "in ", "in(", "not in"});
  const std::string lower = absl::AsciiStrToLower(std::string(text));
  const auto begins_condition = [&](size_t at) {
    at = std::min(text.find_first_not_of(" (", at), text.size());
    return std::ranges::any_of(tree.tag_keys(), [&](const std::string& key) {
      return text.substr(at).starts_with(key) &&
             std::ranges::any_of(kSigns, [&](std::string_view sign) {
               return formats::Trim(std::string_view(lower).substr(at + key.size()))
                   .starts_with(sign);
             });
    });
  };
  for (size_t at = 0; at < text.size(); ++at) {
    if (IsQuote(text[at]) && text.find(text[at], at + 1) != std::string_view::npos)
      at = text.find(text[at], at + 1);
    for (const std::string_view joint : kJoints) {
      if (std::string_view(lower).substr(at).starts_with(joint) &&
          begins_condition(at + joint.size()))
        return true;
    }
  }
  return false;
}

}  // namespace farpoint::cli
