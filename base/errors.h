// How errors are made and passed on.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "base/reasons.h"

namespace farpoint {

absl::Status Error(const Reason& reason, std::string_view message,
                   const ErrorMetadata& metadata = {});

// An INVALID_FIELD error: "<field> is <value>; <expectation>".
absl::Status InvalidField(std::string_view field, std::string_view value,
                          std::string_view expectation);

// Returns `status` with "<context>: " before its message and with more metadata.
absl::Status Annotate(const absl::Status& status, std::string_view context,
                      const ErrorMetadata& metadata = {});

// Quotes a user's text for a message or a log, and cuts it if it is long. Control characters and
// bytes that are not UTF-8 are escaped.
std::string Quote(std::string_view text, size_t most_bytes = 128);

}  // namespace farpoint

#define RETURN_IF_ERROR(expression)                               \
  do {                                                            \
    if (absl::Status returned_ = (expression); !returned_.ok()) { \
      return returned_;                                           \
    }                                                             \
  } while (false)

// NOLINTBEGIN(bugprone-macro-parentheses): `target` may be a declaration.
#define FARPOINT_JOIN_(a, b) a##b
#define FARPOINT_JOIN(a, b) FARPOINT_JOIN_(a, b)
#define FARPOINT_ASSIGN_OR_RETURN(result, target, expression) \
  auto result = (expression);                                 \
  if (!result.ok()) return std::move(result).status();        \
  target = *std::move(result)
#define ASSIGN_OR_RETURN(target, expression) \
  FARPOINT_ASSIGN_OR_RETURN(FARPOINT_JOIN(result_, __LINE__), target, expression)
// NOLINTEND(bugprone-macro-parentheses)
