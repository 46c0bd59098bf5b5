// How people type the keys and values of tags, in conditions and in settings alike.
#pragma once

#include <string>
#include <string_view>

#include "farpoint/v1/trees.pb.h"

namespace farpoint::cli {

bool IsQuote(char letter);
// Takes off the spaces around a text, and then one pair of quotes.
std::string Unquote(std::string_view text);

bool HasTag(const v1::Tree& tree, std::string_view key);
// A key may be in quotes, or be the name of its column in the output.
std::string KeyOf(std::string_view typed, const v1::Tree& tree);

// Whether a word such as "and" leads on to a condition on another tag of the tree, outside quotes.
bool JoinsConditions(std::string_view text, const v1::Tree& tree);

}  // namespace farpoint::cli
