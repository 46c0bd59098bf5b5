#pragma once

#include <condition_variable>
#include <deque>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "server/grpc/async_service.h"

namespace farpoint {

// Serves UpsertPoints and DeletePoints. A thread for each call would spend most of the processor on
// being put to sleep and woken.
//
// Small calls wait in a *lane* for their tree. The thread that finds a lane empty commits its
// calls, group after group, until it is empty again. A large call is served alone. Other threads
// always wait for calls, so that no tree holds up another. They read the network for all methods.
class WriteCalls {
 public:
  // `events` belongs to a running server with `service`. The other arguments must outlive this
  // object.
  WriteCalls(Gate& gate, AsyncWriteService& service,
             std::unique_ptr<grpc::ServerCompletionQueue> events);
  // The server must have shut down. Waits for the threads.
  ~WriteCalls();

 private:
  class WriteCall;

  void StartThread();
  void Work();
  // Handles one event. Returns a call that this thread is to serve: a large one, or the first of a
  // lane.
  WriteCall* Handle(void* tag, bool ok);
  void Serve(WriteCall* first);
  std::vector<WriteCall*> NextGroup(const std::string& tree);
  static void Commit(std::vector<WriteCall*> group);

  Gate& gate_;
  AsyncWriteService& service_;
  std::unique_ptr<grpc::ServerCompletionQueue> events_;

  std::mutex mutex_;  // Guards all below.
  std::condition_variable ended_;
  std::map<std::string, std::deque<WriteCall*>> lanes_;  // Those that a thread serves.
  size_t calls_ = 0;  // Those that are under way, or are awaited.
  size_t threads_ = 0;
  size_t waiting_threads_ = 0;
};

}  // namespace farpoint
