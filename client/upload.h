#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "absl/status/status.h"
#include "farpoint/v1/points.pb.h"

namespace farpoint {

class Connection;

struct UploadOptions {
  // How many batches may be unacknowledged when Write() returns, up to 1,024. The server commits
  // those that have arrived together, so small batches are far faster with many.
  size_t batches_ahead = 1;
};

// A stream of batches, applied in order and each exactly once, even across a restart of the server.
// One thread may use it at a time.
//
// It keeps ahead of the server, so the caller can prepare the next batch while the last is stored.
// After an error, the batches that were acknowledged are stored. If the server was unavailable,
// some more may be, with no gap; otherwise no later one is. A string that is not UTF-8 also fails
// the batches that share its message.
class Upload {
 public:
  using OnAck = std::function<void(const v1::UpsertPointsResponse&)>;

  // Client::StartUpload() makes one.
  Upload(std::shared_ptr<Connection> connection, OnAck on_ack, const UploadOptions& options = {});
  Upload(Upload&&) noexcept;
  Upload& operator=(Upload&&) noexcept;
  // Cancels the stream. Without Finish(), the last batches may or may not be stored.
  ~Upload();

  // Sends a batch, and waits until no more than `batches_ahead` are unacknowledged. With more
  // than 2, small batches that come in a burst may wait for a millisecond to share a message.
  absl::Status Write(v1::UpsertPointsRequest batch);
  // The same for several batches.
  absl::Status WriteMany(std::vector<v1::UpsertPointsRequest> batches);
  // Waits until every batch is acknowledged.
  absl::Status Finish();

 private:
  class Stream;
  std::unique_ptr<Stream> stream_;
};

}  // namespace farpoint
