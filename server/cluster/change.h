#pragma once

#include <string>
#include <variant>
#include <vector>

#include "farpoint/v1/trees.pb.h"
#include "server/api/point_request.h"
#include "server/cluster/log.h"

namespace farpoint::cluster {

// The lane of all changes that come from the stream of points. Whether such a message is new
// depends on those before it, whatever their trees. It is no valid name of a tree.
inline constexpr const char* kIngestLane = "(ingest)";

// A write of points from the log.
struct LoggedWrite {
  PointMessage message;
  bool follows = false;
  bool is_expiry = false;
  WriteContext origin;
  std::optional<storage::Position> ingest;

  PointRequest request() const {
    return {PointRequest::Of(message).message, follows, &origin, is_expiry};
  }
};

// An entry of the log, parsed.
struct Change {
  using Writes = std::vector<LoggedWrite>;

  std::variant<Writes, v1::CreateTreeRequest, v1::DeleteTreeRequest, v1::MergeTreesRequest> content;
  WriteContext origin;
  // It is applied in the log's order among the changes that share one of its *lanes*: the name of
  // its tree, which comes first, that of any tree that it reads, and perhaps kIngestLane.
  std::vector<std::string> lanes;
  std::string entry_id;
  uint64_t sequence = 0;
  storage::Position before;  // The reader's position before the entry's last message.
  size_t bytes = 0;
  bool is_set_aside = false;

  // Frees its content. See ReadAgain().
  void SetAside() {
    content = Writes();
    is_set_aside = true;
  }
  size_t held_bytes() const { return is_set_aside ? sizeof *this : bytes; }
};

// The step must have an entry. DATA_DAMAGED if this build cannot read it.
absl::StatusOr<Change> ParseChange(const LogReader::Step& step, const storage::Position& before);
// Fetches the content of a change that was set aside.
absl::StatusOr<Change> ReadAgain(const Log& log, const Change& change);

}  // namespace farpoint::cluster
