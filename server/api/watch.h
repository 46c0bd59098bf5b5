#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <optional>

#include "farpoint/v1/watch.pb.h"
#include "server/api/api.h"
#include "server/api/fences.h"

namespace farpoint {

// One standing query, apart from any transport. It has no thread, and does nothing until it is
// asked for its next change. So the changes that a slow reader misses are joined. One thread may
// use it at a time.
class Watch {
 public:
  // The chunks of one change, and the memory that they hold.
  struct Change {
    std::deque<v1::WatchResponse> chunks;
    std::vector<Reservation> memory;
  };

  // `wake` is called, from any thread and under a lock, when Next() is worth calling again.
  Watch(v1::WatchRequest request, std::function<void()> wake);

  const v1::WatchRequest& request() const { return request_; }

  // Moves on by one version, or by several if it lags, and returns how the answer changed. The
  // first call returns the whole answer. After an error, it must not be called again.
  //
  // Empty if there is no newer version. Only then will `wake` be called.
  absl::StatusOr<std::optional<Change>> Next(const Api& api, const StopCheck& stop);

 private:
  absl::Status Begin(const Api& api, Call& call, const auto& query);
  absl::Status Evaluate(const Api& api, Call& call, Change& change);
  template <typename Request, typename Response>
  absl::Status Reorder(const Api& api, Call& call, StreamHandler<Request, Response> handler,
                       Request& query, Response* (v1::WatchResponse::*field)(), Change& change);

  v1::WatchRequest request_;
  std::function<void()> wake_;
  std::shared_ptr<const Tree> tree_;
  std::optional<VersionFeed::Follower> follower_;
  uint64_t version_ = 0;
  PinnedVersion pinned_;  // It has a version only during Next().
  Fences fences_{request_.within()};
  std::optional<uint64_t> order_hash_;  // Of the last answer that was sent.
};

}  // namespace farpoint
