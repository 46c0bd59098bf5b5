#pragma once

#include <thread>

#include "server/api/api.h"

namespace farpoint {

// Deletes the points of all trees that are due at the given time, by writes of the kind
// KIND_EXPIRE. Where that fails, as on a full disk, it hides them from queries instead.
//
// It looks for them outside the trees' turns. A write names their ids, and in its turn spares those
// that have been given more time meanwhile.
absl::Status ExpireDue(const Api& api, const StopCheck& stop, int64_t unix_milliseconds);

// Calls ExpireDue() several times a second, and first before its constructor returns.
class Expirer {
 public:
  // `api` must outlive it.
  explicit Expirer(const Api& api);

 private:
  void RunOnce(const std::stop_token& token);

  const Api& api_;
  bool is_failing_ = false;
  std::jthread thread_;
};

}  // namespace farpoint
