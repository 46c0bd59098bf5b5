// The errors of the API, which every layer speaks: a code that says what the caller should do, a
// reason for programs, and a message for people. docs/api.md lists them.
#pragma once

#include <map>
#include <string>
#include <string_view>

#include "absl/status/status.h"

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
inline constexpr Reason kServerTooOld{absl::StatusCode::kFailedPrecondition, "SERVER_TOO_OLD"};
inline constexpr Reason kKeyRequired{absl::StatusCode::kUnauthenticated, "KEY_REQUIRED"};
inline constexpr Reason kKeyReadOnly{absl::StatusCode::kPermissionDenied, "KEY_READ_ONLY"};
inline constexpr Reason kForeignRequest{absl::StatusCode::kPermissionDenied, "FOREIGN_REQUEST"};
inline constexpr Reason kAtCapacity{absl::StatusCode::kResourceExhausted, "AT_CAPACITY"};
inline constexpr Reason kDiskFull{absl::StatusCode::kResourceExhausted, "DISK_FULL"};
inline constexpr Reason kNotServing{absl::StatusCode::kUnavailable, "NOT_SERVING"};
inline constexpr Reason kStorageFailed{absl::StatusCode::kUnavailable, "STORAGE_FAILED"};
inline constexpr Reason kOutcomeUnknown{absl::StatusCode::kUnavailable, "OUTCOME_UNKNOWN"};
inline constexpr Reason kLogUnavailable{absl::StatusCode::kUnavailable, "LOG_UNAVAILABLE"};
inline constexpr Reason kLogFull{absl::StatusCode::kUnavailable, "LOG_FULL"};
inline constexpr Reason kDataDamaged{absl::StatusCode::kDataLoss, "DATA_DAMAGED"};

// What was at fault, under the keys "field", "row", "value", "tree" and "limit".
using ErrorMetadata = std::map<std::string, std::string>;

std::string MessageOf(const absl::Status& status);
// Empty if `status` has none, as when no server could be reached.
std::string ReasonOf(const absl::Status& status);
ErrorMetadata MetadataOf(const absl::Status& status);

}  // namespace farpoint
