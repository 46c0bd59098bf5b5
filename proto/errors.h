// The errors of the API, which every layer speaks: a code that says what the caller should do, a
// reason for programs, and a message for people. docs/api.md lists them.
#pragma once

#include <cstddef>
#include <map>
#include <string>
#include <string_view>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace farpoint {

struct Reason {
  absl::StatusCode code;
  std::string_view name;
};

inline constexpr Reason kInvalidField{absl::StatusCode::kInvalidArgument, "INVALID_FIELD"};
inline constexpr Reason kInvalidPoint{absl::StatusCode::kInvalidArgument, "INVALID_POINT"};
inline constexpr Reason kWrongDimension{absl::StatusCode::kInvalidArgument, "WRONG_DIMENSION"};
inline constexpr Reason kLimitExceeded{absl::StatusCode::kInvalidArgument, "LIMIT_EXCEEDED"};
inline constexpr Reason kTreeNotFound{absl::StatusCode::kNotFound, "TREE_NOT_FOUND"};
inline constexpr Reason kPointNotFound{absl::StatusCode::kNotFound, "POINT_NOT_FOUND"};
inline constexpr Reason kTreeExists{absl::StatusCode::kAlreadyExists, "TREE_EXISTS"};
inline constexpr Reason kTreesDiffer{absl::StatusCode::kFailedPrecondition, "TREES_DIFFER"};
inline constexpr Reason kIdsExhausted{absl::StatusCode::kFailedPrecondition, "IDS_EXHAUSTED"};
inline constexpr Reason kVersionNotReached{absl::StatusCode::kFailedPrecondition,
                                           "VERSION_NOT_REACHED"};
inline constexpr Reason kNotConfigured{absl::StatusCode::kFailedPrecondition, "NOT_CONFIGURED"};
inline constexpr Reason kFormatTooNew{absl::StatusCode::kFailedPrecondition, "FORMAT_TOO_NEW"};
inline constexpr Reason kKeyRequired{absl::StatusCode::kUnauthenticated, "KEY_REQUIRED"};
inline constexpr Reason kKeyReadOnly{absl::StatusCode::kPermissionDenied, "KEY_READ_ONLY"};
inline constexpr Reason kForeignRequest{absl::StatusCode::kPermissionDenied, "FOREIGN_REQUEST"};
inline constexpr Reason kAtCapacity{absl::StatusCode::kResourceExhausted, "AT_CAPACITY"};
inline constexpr Reason kDiskFull{absl::StatusCode::kResourceExhausted, "DISK_FULL"};
inline constexpr Reason kNotServing{absl::StatusCode::kUnavailable, "NOT_SERVING"};
inline constexpr Reason kStorageFailed{absl::StatusCode::kUnavailable, "STORAGE_FAILED"};
inline constexpr Reason kOutcomeUnknown{absl::StatusCode::kUnavailable, "OUTCOME_UNKNOWN"};
inline constexpr Reason kLogUnavailable{absl::StatusCode::kUnavailable, "LOG_UNAVAILABLE"};
inline constexpr Reason kDataDamaged{absl::StatusCode::kDataLoss, "DATA_DAMAGED"};

// What was at fault, under the keys "field", "row", "value", "tree" and "limit".
using ErrorMetadata = std::map<std::string, std::string>;

absl::Status Error(const Reason& reason, std::string_view message,
                   const ErrorMetadata& metadata = {});

// An INVALID_FIELD error: "<field> is <value>; <expectation>".
absl::Status InvalidField(std::string_view field, std::string_view value,
                          std::string_view expectation);

// Returns `status` with "<context>: " before its message and with more metadata.
absl::Status Annotate(const absl::Status& status, std::string_view context,
                      const ErrorMetadata& metadata = {});

std::string MessageOf(const absl::Status& status);
// Empty if `status` did not come from Error().
std::string ReasonOf(const absl::Status& status);
ErrorMetadata MetadataOf(const absl::Status& status);

// Quotes a user's text for a message or a log: escaped, and cut if it is long.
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
