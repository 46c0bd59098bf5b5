#pragma once

#include <google/protobuf/message.h>

#include <span>

#include "absl/status/statusor.h"
#include "server/api/point_request.h"

namespace farpoint {

// What the handlers of a replica need of the log that orders all writes. Thread-safe.
class WriteLog {
 public:
  virtual ~WriteLog() = default;

  // Waits until this replica has applied all that the log holds now.
  virtual absl::Status CatchUp(const StopCheck& stop) = 0;
  // The same for what the log held a moment ago, which needs no call to the broker. Afterwards, no
  // tree here is one that was dropped for another of its name.
  virtual absl::Status CatchUpLoosely(const StopCheck& stop) = 0;
  // Appends a request that creates, drops or merges a tree, and returns its outcome once this
  // replica has applied it.
  virtual absl::Status Append(const google::protobuf::Message& request, const StopCheck& stop,
                              google::protobuf::Message& response) = 0;
  // The same for writes of points to one tree.
  virtual Outcomes AppendPoints(std::span<const PointRequest> requests, const StopCheck& stop) = 0;
  // Says that a backup holds all up to `position`, so that the log before it may go.
  virtual void BackedUp(const storage::Position& position) = 0;
};

}  // namespace farpoint
