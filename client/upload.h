#pragma once

#include <functional>
#include <memory>

#include "absl/status/status.h"
#include "farpoint/v1/points.pb.h"

namespace farpoint {

class Connection;

// A stream of batches, applied in order and each exactly once, even across a restart of the server.
// One thread may use it at a time.
//
// It keeps one batch ahead of the server, so the caller can prepare the next while the last is
// stored. After an error, the batches that were acknowledged are stored, the next may be if the
// server was unavailable, and no later one is.
class Upload {
 public:
  using OnAck = std::function<void(const v1::UpsertPointsResponse&)>;

  // Client::StartUpload() makes one.
  Upload(std::shared_ptr<Connection> connection, OnAck on_ack);
  Upload(Upload&&) noexcept;
  Upload& operator=(Upload&&) noexcept;
  // Cancels the stream. Without Finish(), the last batch may or may not be stored.
  ~Upload();

  // Sends a batch, and waits for the acknowledgement of the one before.
  absl::Status Write(v1::UpsertPointsRequest batch);
  // Waits until every batch is acknowledged.
  absl::Status Finish();

 private:
  class Stream;
  std::unique_ptr<Stream> stream_;
};

}  // namespace farpoint
