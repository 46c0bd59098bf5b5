#pragma once

#include <condition_variable>
#include <memory>
#include <mutex>
#include <thread>

#include "server/grpc/async_service.h"
#include "server/grpc/watchdog.h"

namespace farpoint {

// Serves StreamUpsertPoints, with a thread for each call. The batches that have arrived are
// committed as one group, and a large one is built while the one before it is stored.
class UpsertStreams {
 public:
  // `arrivals` belongs to a running server with `service`. The other arguments must outlive this
  // object.
  UpsertStreams(Gate& gate, Watchdog& watchdog, AsyncWriteService& service,
                std::unique_ptr<grpc::ServerCompletionQueue> arrivals);
  // The server must have shut down. Waits for the calls' threads.
  ~UpsertStreams();

 private:
  void Accept();

  Gate& gate_;
  Watchdog& watchdog_;
  AsyncWriteService& service_;
  std::unique_ptr<grpc::ServerCompletionQueue> arrivals_;

  std::mutex mutex_;
  std::condition_variable call_ended_;
  size_t calls_ = 0;  // Guarded by mutex_.
  std::thread acceptor_;
};

}  // namespace farpoint
