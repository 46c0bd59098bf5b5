#pragma once

#include <google/protobuf/message.h>

#include <span>
#include <string>

#include "absl/status/statusor.h"
#include "server/api/point_request.h"

namespace farpoint {

// What the handlers of a replica need of the log that orders all writes. Thread-safe.
class WriteLog {
 public:
  virtual ~WriteLog() = default;

  // Waits until this replica has applied all that the log holds now for the trees of one name. It
  // does not wait for other trees.
  virtual absl::Status CatchUp(const std::string& tree, const StopCheck& stop) = 0;
  // The same for what the log held a moment ago, which needs no call to the broker. Afterwards, the
  // tree here is not one that was dropped for another of its name.
  virtual absl::Status CatchUpLoosely(const std::string& tree, const StopCheck& stop) = 0;
  // Gives what this replica has read of the log a moment to be applied, to all trees. So a list of
  // them is seldom older than an earlier answer about one.
  virtual void AwaitBriefly() = 0;
  // Appends a request that creates, drops or merges a tree, and returns its outcome once this
  // replica has applied it.
  virtual absl::Status Append(const std::string& tree, const google::protobuf::Message& request,
                              const StopCheck& stop, google::protobuf::Message& response) = 0;
  // The same for writes of points to one tree.
  virtual Outcomes AppendPoints(std::span<const PointRequest> requests, const StopCheck& stop) = 0;
  // Stores how far the log is applied to all trees, and returns that.
  virtual absl::StatusOr<storage::Position> StorePosition() = 0;
  // Says that a backup holds all up to `position`, so that the log before it may go.
  virtual void BackedUp(const storage::Position& position) = 0;
};

}  // namespace farpoint
