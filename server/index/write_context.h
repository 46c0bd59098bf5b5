#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "server/metric/meter.h"
#include "storage/store.h"

namespace farpoint {

using storage::Receipt;

inline int64_t UnixMilliseconds() {
  const auto now = std::chrono::system_clock::now().time_since_epoch();
  return std::chrono::floor<std::chrono::milliseconds>(now).count();
}

// What every write carries beside its data.
struct WriteContext {
  std::string request_id;  // Empty if the caller gave none.
  // Tells a repeated request from another that has the same id.
  std::optional<uint64_t> request_hash;
  StopCheck stop;
  int64_t unix_milliseconds = UnixMilliseconds();  // When it was admitted.
  // Whether the write comes from the replicas' log. It was admitted before it went there, and every
  // replica must apply it alike, so no limit of this server may refuse it now.
  bool replayed = false;
  // Whether it comes from a log entry of a format before 4, and must do just what it did then. Its
  // request id is tied to no request and names no slot, it can update an overdue point, and a
  // negated range takes unreadable tags.
  bool has_early_rules = false;
  // The write's position in each stream that it came from, with the key to store that under.
  std::vector<std::pair<std::string, storage::Position>> positions;

  int64_t unix_seconds() const { return unix_milliseconds / 1000; }
};

// Whether the failure of a write lies with this server or this moment, rather than with the write.
bool IsTransient(const absl::Status& failure);

}  // namespace farpoint
