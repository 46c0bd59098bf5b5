#pragma once

#include <chrono>
#include <condition_variable>
#include <deque>
#include <map>
#include <mutex>
#include <string>
#include <vector>

#include "server/grpc/async_service.h"
#include "server/grpc/event_loop.h"

namespace farpoint {

// Serves UpsertPoints, UpdatePoints and DeletePoints. A thread for each call would spend most of
// the processor on being put to sleep and woken.
//
// Small calls wait in a *lane* for their tree. The thread that finds a lane empty commits its
// calls, group after group, until it is empty again. A large call is served alone. No tree holds up
// another.
class WriteCalls {
 public:
  // The arguments must outlive this object, except for `loop`, whose end waits for the calls.
  WriteCalls(Gate& gate, AsyncService& service, EventLoop& loop);

 private:
  using Clock = std::chrono::steady_clock;
  class WriteCall;
  struct WriteMethod;

  // A group of this many shares a sync well enough that it waits for no more.
  static constexpr size_t kEnoughCalls = 16;

  struct Lane {
    std::deque<WriteCall*> calls;
    size_t expected = 0;  // How many calls its thread lingers for.
    std::condition_variable filled;
  };

  static std::span<const WriteMethod> WriteMethods();

  // Takes a call that the gate has admitted.
  void Serve(WriteCall* call);
  // Adds a call to its lane, and returns whether no thread serves that yet.
  bool Enqueue(WriteCall* call);
  void ServeLane(const std::string& tree);
  void RefuseLane(const std::string& tree, const absl::Status& cause);
  void Expect(const std::string& tree, size_t callers);
  void Linger(const std::string& tree, Clock::duration took);
  std::vector<WriteCall*> NextGroup(const std::string& tree);
  // Gives the calls that have ended their replies, and removes them. Writes the others, and returns
  // their outcomes.
  static Outcomes Write(std::vector<WriteCall*>& group);
  static void Reply(std::span<WriteCall* const> group, const Outcomes& outcomes);

  Gate& gate_;
  AsyncService& service_;
  EventLoop& loop_;

  std::mutex mutex_;
  // The lanes that a thread serves. Guarded by mutex_.
  std::map<std::string, Lane> lanes_;
};

}  // namespace farpoint
