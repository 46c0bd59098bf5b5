// The two directions of a StreamUpsertPoints call. The event loop reads batches and sends
// acknowledgements, while another thread commits.
#pragma once

#include <grpcpp/support/async_stream.h>

#include <condition_variable>
#include <functional>
#include <memory>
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

// Reads ahead by up to one group. A stream with nothing to write *rests*: it has neither a permit
// nor a thread. Thread-safe.
class BatchReader {
 public:
  using Admit = std::function<absl::StatusOr<Gate::Permit>()>;

  // `wake` is called from a completion when a message, or the stream's end, finds it at rest. No
  // read is then under way. From then on, one thread must call Take() until TryRest() succeeds.
  BatchReader(EventLoop& loop, RawStream& stream, Admit admit, std::function<void()> wake)
      : loop_(loop), stream_(stream), admit_(std::move(admit)), wake_(std::move(wake)) {}

  // Begins to read, at rest.
  void Start();
  // Takes the batches that have arrived, which may be none. It waits for some only while one is
  // being parsed, or a write is under way.
  BatchGroup Take();
  // Bracket a write that another thread makes.
  void BeginWrite();
  void EndWrite();
  // That of the batches that were taken.
  const Gate::Permit& permit() const { return *permit_; }
  // Fails if a batch has arrived, or the stream has ended.
  bool TryRest();

  // Whether all batches are taken, and no more will come.
  bool HasEnded() const;
  // The error, if the stream has ended at a message that does not parse, or does not fit.
  absl::Status status() const;
  // Ends the stream here, and drops the batches that were not taken.
  void Close();
  // The same, and it gives up the permit.
  void CloseAndRelease();
  // Waits for a read that is under way. The end of the call completes it.
  void AwaitEnd();

 private:
  void ReadIfRoom();
  void OnRead(bool ok);
  absl::Status Parse(std::unique_lock<std::mutex>& lock);

  EventLoop& loop_;
  RawStream& stream_;
  const Admit admit_;
  const std::function<void()> wake_;
  Completion on_read_ = [this](bool ok) { OnRead(ok); };
  grpc::ByteBuffer arriving_;  // Belongs to the read that is under way.

  mutable std::mutex mutex_;  // Guards all below.
  std::condition_variable changed_;
  absl::Status status_;
  BatchGroup group_;
  std::unique_ptr<Gate::Permit> permit_;  // Null at rest.
  int writes_ = 0;
  bool is_resting_ = true;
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
