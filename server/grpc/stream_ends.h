// The two directions of a StreamUpsertPoints call. The event loop reads batches and sends
// acknowledgements, while the call's own thread commits.
#pragma once

#include <grpcpp/support/async_stream.h>

#include <condition_variable>
#include <mutex>
#include <vector>

#include "farpoint/v1/points.pb.h"
#include "server/api/gate.h"
#include "server/api/point_request.h"
#include "server/grpc/event_loop.h"

namespace farpoint {

using RawStream = grpc::ServerAsyncReaderWriter<grpc::ByteBuffer, grpc::ByteBuffer>;

// Batches that have arrived, in order.
struct BatchGroup {
  std::vector<v1::UpsertPointsRequest> batches;
  size_t bytes = 0;
  std::vector<Reservation> memory;
  bool takes_more_acks = false;  // Whether the stream has sent `more_batches`.
};

// Reads ahead by up to one group, from the first Take() on. Thread-safe.
class BatchReader {
 public:
  BatchReader(EventLoop& loop, RawStream& stream) : loop_(loop), stream_(stream) {}

  // Waits for a batch, and takes all that have arrived. Empty at the stream's end.
  BatchGroup Take(const Gate::Permit& permit);
  // The error, if the stream has ended at a message that does not parse, or does not fit.
  absl::Status status() const;
  // Ends the stream here, and drops the batches that were not taken.
  void Close();
  // The same, and the permit is no longer used once it returns.
  void CloseAndAwaitParsing();
  // Waits for a read that is under way. The end of the call completes it.
  void AwaitEnd();

 private:
  void ReadIfRoom();
  void OnRead(bool ok);

  EventLoop& loop_;
  RawStream& stream_;
  Completion on_read_ = [this](bool ok) { OnRead(ok); };
  grpc::ByteBuffer arriving_;  // Belongs to the read that is under way.

  mutable std::mutex mutex_;  // Guards all below.
  std::condition_variable changed_;
  absl::Status status_;
  BatchGroup group_;
  const Gate::Permit* permit_ = nullptr;
  bool is_reading_ = false;
  bool is_parsing_ = false;
  bool is_closed_ = false;
};

// Sends the acknowledgements of one group at a time, in one packet. Thread-safe.
class AckWriter {
 public:
  explicit AckWriter(RawStream& stream) : stream_(stream) {}

  // Starts to acknowledge writes that have all succeeded. Flush() must have returned true since the
  // last call.
  void Start(Outcomes outcomes, bool in_one_message);
  // Waits until all are sent. Returns false if the caller has left.
  bool Flush();

 private:
  void WriteNext();
  void OnWritten(bool ok);

  RawStream& stream_;
  Completion on_written_ = [this](bool ok) { OnWritten(ok); };

  std::mutex mutex_;  // Guards all below.
  std::condition_variable flushed_;
  Outcomes outcomes_;
  size_t written_ = 0;  // How many of those.
  size_t per_message_ = 1;
  bool has_written_ = false;
  bool has_failed_ = false;
};

}  // namespace farpoint
