#pragma once

#include <grpcpp/alarm.h>

#include <deque>
#include <mutex>
#include <optional>

#include "server/grpc/async_service.h"
#include "server/grpc/event_loop.h"

namespace farpoint {

// Serves Watch. A call has no thread while it waits for news or for its reader. Those that have
// news queue for a few *workers*, threads that the event loop lends for as long as there is work.
class WatchCalls {
 public:
  // The arguments must outlive this object, except for `loop`, whose end waits for the calls.
  WatchCalls(Gate& gate, AsyncService& service, EventLoop& loop);

 private:
  class WatchCall;

  // These need mutex_.
  void Enqueue(WatchCall* call);
  void SummonWorker();

  void OnAlarm();
  WatchCall* Dequeue(WatchCall* unfinished);

  Gate& gate_;
  AsyncService& service_;
  EventLoop& loop_;
  Completion on_alarm_ = [this](bool) { OnAlarm(); };

  std::mutex mutex_;  // Guards all below, and the state of each call.
  std::deque<WatchCall*> ready_;
  size_t workers_ = 0;
  std::optional<grpc::Alarm> alarm_;  // Set while a worker is on its way.
  std::optional<EventLoop::Hold> alarm_hold_;
};

}  // namespace farpoint
