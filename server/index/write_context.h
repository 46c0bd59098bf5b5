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
  StopCheck stop;
  int64_t unix_milliseconds = UnixMilliseconds();  // When it was admitted.
  // Whether the write comes from the replicas' log. It was admitted before it went there, and every
  // replica must apply it alike, so no limit of this server may refuse it now.
  bool replayed = false;
  // The write's position in each stream that it came from, with the key to store that under.
  std::vector<std::pair<std::string_view, storage::Position>> positions;

  int64_t unix_seconds() const { return unix_milliseconds / 1000; }

  // The receipt that an earlier write left under `key`, which is made from the request id. It is
  // an error if that was another kind of write.
  absl::StatusOr<std::optional<Receipt>> FindEarlier(storage::Store& store, const std::string& key,
                                                     Receipt::Kind kind) const;
  // Adds the positions and, under `key`, the receipt to the write's batch.
  void Stamp(storage::Batch& batch, std::string key, Receipt& receipt) const;
};

// Returns `earlier` as the reply to a repeated request, unless that is another kind of write.
absl::StatusOr<Receipt> RepeatReply(const Receipt& earlier, std::string_view request_id,
                                    Receipt::Kind kind);

// Whether the failure of a write lies with this server or this moment, rather than with the write.
bool IsTransient(const absl::Status& failure);

}  // namespace farpoint
