// Assertions on absl::Status.
#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <stdexcept>
#include <string>
#include <utility>

#include "base/errors.h"

namespace farpoint::test {

inline absl::Status StatusOf(const absl::Status& status) { return status; }
template <typename T>
const absl::Status& StatusOf(const absl::StatusOr<T>& result) {
  return result.status();
}

// Ends the test unless the call succeeded.
inline void Ok(const absl::Status& status) {
  if (!status.ok()) throw std::runtime_error(status.ToString());
}
template <typename T>
T Ok(absl::StatusOr<T> result) {
  Ok(result.status());
  return *std::move(result);
}

// Whether a call failed for `reason`, with `words` in its message.
template <typename Result>
testing::AssertionResult Fails(const Result& result, const Reason& reason,
                               std::string_view words = "") {
  const absl::Status& status = StatusOf(result);
  if (status.code() == reason.code && ReasonOf(status) == reason.name &&
      MessageOf(status).find(words) != std::string::npos) {
    return testing::AssertionSuccess();
  }
  return testing::AssertionFailure()
         << "expected " << reason.name << " with \"" << words << "\", got " << status;
}

}  // namespace farpoint::test
