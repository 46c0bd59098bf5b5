#include "client/cli/settings.h"

#include <fmt/core.h>

#include "client/cli/inputs.h"
#include "client/cli/tag_syntax.h"
#include "client/cli/text.h"
#include "client/formats/column_names.h"
#include "client/formats/number.h"

namespace farpoint::cli {

absl::StatusOr<Settings> ParseSettings(const std::vector<std::string>& texts,
                                       const v1::Tree& tree) {
  Settings settings;
  for (const std::string& text : texts) {
    RETURN_IF_ERROR(CheckUtf8("--set", text));
    const size_t equals = text.find('=');
    const std::string_view typed = formats::Trim(std::string_view(text).substr(0, equals));
    const bool has_operator = !typed.empty() &&
                              typed.find_last_of("+-*/!<>:") == typed.size() - 1 &&
                              !HasTag(tree, typed);
    if (equals == std::string::npos || has_operator || text.substr(equals).starts_with("==") ||
        JoinsConditions(text, tree)) {
      return InvalidField(
          "--set", Quote(text),
          "write TAG=VALUE, with a --set for each tag; quotes keep a value as it is");
    }
    const std::string key = KeyOf(typed, tree);
    if (!HasTag(tree, key) && formats::IsPointName(key, tree.config().metric()))
      PrintMessage(fmt::format("this sets a tag {}; --point or --text moves a point", Quote(key)));
    settings[key] = Unquote(text.substr(equals + 1));
  }
  return settings;
}

}  // namespace farpoint::cli
