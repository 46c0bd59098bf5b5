// The groups of flags that several commands share.
#pragma once

#include <CLI/CLI.hpp>
#include <map>
#include <string>
#include <vector>

#include "client/cli/arguments.h"

namespace farpoint::cli {

// Adds a flag whose value must be one of the names in `choices`. `set` gets the matching value.
template <typename Value>
CLI::Option* AddChoice(CLI::App& app, const std::string& flag,
                       const std::vector<std::pair<std::string, Value>>& choices,
                       const std::function<void(Value)>& set, const std::string& help) {
  std::string names;
  for (const auto& choice : choices) names += (names.empty() ? "" : "|") + choice.first;
  const auto choose = [=](const std::string& text) {
    for (const auto& [name, value] : choices) {
      if (name == text) return set(value);
    }
    throw CLI::ValidationError(flag, Quote(text) + " is not one of " + names);
  };
  return app.add_option_function<std::string>(flag, choose, help)->type_name(names);
}

// Adds a flag whose value is a whole number in decimal. One too large for 32 bits is clamped.
CLI::Option* AddCount(CLI::App& app, const std::string& flag,
                      const std::function<void(uint32_t)>& set, const std::string& help);
// Adds a flag that may be repeated, and appends one value to `values` each time.
CLI::Option* AddRepeated(CLI::App& app, const std::string& flag, std::vector<std::string>& values,
                         const std::string& help);
// Adds a flag that takes all the words after it, as in --id A B C, and may be repeated.
CLI::Option* AddList(CLI::App& app, const std::string& flag, std::vector<std::string>& values,
                     const std::string& help);

// Sets the common options from the FARPOINT_* variables. Call it before parsing the command line,
// so that flags override them.
absl::Status ReadEnvironment(Arguments& arguments);

void AddCommonFlags(CLI::App& app, Arguments& arguments);
// Adds the settings of a new tree. Returns the option --metric, so that the caller can require it.
CLI::Option* AddConfigFlags(CLI::App& app, v1::TreeConfig& config);
void AddReadFlags(CLI::App& app, formats::ReadOptions& options);
void AddQueryFlags(CLI::App& app, Arguments& arguments);
void AddOrderFlags(CLI::App& app, Arguments& arguments);
// --where, --box, --ball and --exclude-id.
void AddFilterFlags(CLI::App& app, FilterFlags& filter);
// Those and --min-version.
void AddScopeFlags(CLI::App& app, Arguments& arguments);
// The file of `load` or `update`, and how to read and write it. Returns the option FILE.
CLI::Option* AddLoadFlags(CLI::App& app, Arguments& arguments);
// --with-points and --with-tags.
void AddColumnFlags(CLI::App& app, Arguments& arguments);

}  // namespace farpoint::cli
