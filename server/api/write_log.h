#pragma once

#include <google/protobuf/message.h>

#include "absl/status/statusor.h"
#include "server/index/write_context.h"

namespace farpoint {

// What the handlers of a replica need of the log that orders all writes. Thread-safe.
class WriteLog {
 public:
  virtual ~WriteLog() = default;

  // Waits until this replica has applied all that the log holds now.
  virtual absl::Status CatchUp(const StopCheck& stop) = 0;
  // Appends a write, and returns its outcome once this replica has applied it. It uses only the
  // stop check of `context`, and its position in the stream of points.
  virtual absl::Status Append(const google::protobuf::Message& request, const WriteContext& context,
                              google::protobuf::Message& response) = 0;
  // Says that a backup holds all up to `position`, so that the log before it may go.
  virtual void BackedUp(const storage::Position& position) = 0;
};

}  // namespace farpoint
