#pragma once

#include <optional>
#include <string>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"
#include "absl/container/inlined_vector.h"
#include "farpoint/v1/watch.pb.h"
#include "server/api/queries.h"
#include "server/route/neighbor.h"

namespace farpoint {

// The answer to a standing Within: which points are in which of its *fences*, the balls around its
// queries.
//
// The fences have an index of their own. So a write costs one search for each point that it
// changed, however many fences there are.
class Fences {
 public:
  // The request must outlive it.
  explicit Fences(const v1::WithinRequest& request) : request_(request) {}

  // Moves on to the version that `read` has pinned, and passes what changed to `sink`. The first
  // call sends the whole answer. After an error, it must not be called again.
  absl::Status Advance(ReadContext& read, Sink<v1::WatchResponse> sink);

 private:
  using FenceList = absl::InlinedVector<Row, 4>;  // Ascending.
  using Members = absl::flat_hash_map<std::string, FenceList>;
  // A point in a fence.
  struct Hit {
    Row fence;
    Neighbor neighbor;
  };
  struct Change {
    std::vector<Hit> entered;
    std::vector<std::pair<Row, std::string>> left;
  };

  std::optional<std::vector<std::string>> ChangedIds(const ReadContext& read) const;
  absl::Status SearchAnew(ReadContext& read, Change& change);
  absl::Status IndexFences(const ReadContext& read);
  absl::Status Recheck(const ReadContext& read, std::span<const std::string> ids, Change& change);
  // Replaces the fences of a point with those of `hits`, which ascend.
  void Move(const std::string& id, std::span<const Hit> hits, Change& change);
  static absl::Status Send(const ReadContext& read, Change change, Sink<v1::WatchResponse> sink);

  const v1::WithinRequest& request_;
  Queries queries_;
  double widest_ = 0;  // The largest radius.
  absl::flat_hash_set<Id> query_ids_;
  std::optional<Snapshot> index_;  // Its ids are the numbers of the fences.
  std::optional<uint64_t> version_;
  int64_t hidden_until_ = 0;
  Members members_;
  size_t hit_count_ = 0;
  Reservation memory_;
};

}  // namespace farpoint
