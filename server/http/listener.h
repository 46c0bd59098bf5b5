#pragma once

#include <chrono>
#include <functional>
#include <list>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "absl/status/statusor.h"
#include "server/http/connection.h"
#include "server/net/port.h"

struct MHD_Daemon;

namespace farpoint {

// Runs libmicrohttpd on a port. One thread serves all connections and never blocks, so idle and
// slow ones hold up nobody.
class Listener {
 public:
  using Route = std::function<std::unique_ptr<Exchange>(HttpHead, SendReply)>;

  // At most `max_admitted` exchanges are admitted at a time.
  static absl::StatusOr<std::unique_ptr<Listener>> Start(const PortOptions& options,
                                                         size_t max_admitted, Route route);
  // Waits for the replies that are due, which the exchanges must see to.
  ~Listener();

  int port() const;

 private:
  // The library's calls.
  struct Callbacks;
  using Clock = std::chrono::steady_clock;
  using Connections = std::list<HttpConnection>;

  Listener(const PortOptions& options, Route route);

  absl::Status StartDaemon(size_t max_admitted);
  void Run(const std::stop_token& stop);
  bool IsBusy() const;
  void Post(HttpConnection& connection, HttpReply reply);
  void ResumePosted();
  void PollSuspended();
  void MakeRoom();

  const PortOptions options_;
  const unsigned timeout_seconds_;
  const Route route_;
  const int wake_event_;
  MHD_Daemon* daemon_ = nullptr;
  Connections connections_;  // The one that last began a request, or opened, comes last.
  bool has_new_connections_ = false;
  Clock::time_point last_reply_;

  std::mutex mutex_;
  std::vector<std::pair<HttpConnection*, HttpReply>> posted_;  // Guarded by mutex_.
  std::jthread thread_;
};

}  // namespace farpoint
