#pragma once

#include <condition_variable>
#include <memory>
#include <mutex>
#include <string>

#include "server/api/gate.h"
#include "server/api/watch.h"

namespace farpoint {

// A watch as lines of JSON, one for each chunk. One thread may use it at a time.
class JsonWatch {
 public:
  // Parses the request, and finds the first answer.
  static absl::StatusOr<std::shared_ptr<JsonWatch>> Start(Gate::Permit permit, StopCheck stop,
                                                          std::string_view body);

  // Returns the next line, or an empty one after waiting a moment in vain.
  absl::StatusOr<std::string> NextLine();

 private:
  JsonWatch(Gate::Permit permit, StopCheck stop, v1::WatchRequest request);

  absl::Status Step(const Api& api);

  Gate::Permit permit_;
  StopCheck stop_;
  std::mutex mutex_;
  std::condition_variable woken_;
  bool has_news_ = true;  // Guarded by mutex_.
  Watch watch_;
  Watch::Change change_;
};

}  // namespace farpoint
