#pragma once

#include <atomic>
#include <memory>

#include "server/api/gate.h"
#include "server/api/watch_driver.h"
#include "server/http/exchange.h"
#include "server/http/json_api.h"

namespace farpoint {

// What the calls on the HTTP port share. It must outlive them.
struct HttpServices {
  Gate& gate;
  size_t max_message_size;
  std::atomic<bool> is_stopping = false;
  WorkerPool call_workers{gate.options().max_calls};
  WorkerPool watch_workers{WatchThreads()};
};

// The reply to a call that failed.
HttpReply ErrorReply(const absl::Status& status);

// Sends `reply`, whatever the request holds.
std::unique_ptr<Exchange> NewFixedExchange(HttpReply reply, const HttpHead& head,
                                           size_t max_body_size, SendReply send);
// These take a caller whose key has passed. `method` must outlive the exchange.
std::unique_ptr<Exchange> NewCallExchange(HttpServices& services, const JsonMethod& method,
                                          HttpHead head, SendReply send);
std::unique_ptr<Exchange> NewWatchExchange(HttpServices& services, const Method& method,
                                           HttpHead head, SendReply send);

}  // namespace farpoint
