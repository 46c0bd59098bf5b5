// A Client's channels to its servers, and its retry policy.
#pragma once

#include <grpcpp/client_context.h>

#include <atomic>
#include <chrono>
#include <deque>
#include <memory>
#include <mutex>
#include <optional>
#include <string>

#include "base/errors.h"
#include "client/client.h"
#include "client/link.h"

namespace farpoint {

class Connection {
 public:
  using Clock = std::chrono::system_clock;  // gRPC's deadlines need it.

  class Server {
   public:
    Server(std::string address, std::shared_ptr<const Link> link)
        : address(std::move(address)), link_(std::move(link)) {}

    std::shared_ptr<const Link> link() const;
    // Moves on from a link that found the server unavailable, unless another call has.
    void Replace(const std::shared_ptr<const Link>& failed, const grpc::Status& failure);

    const std::string address;
    std::atomic<uint32_t> api_level = 1;  // What it is known to have, at least.

   private:
    mutable std::mutex mutex_;
    std::shared_ptr<const Link> link_;  // Guarded by mutex_.
  };

  static absl::StatusOr<std::shared_ptr<Connection>> Open(const ClientOptions& options);

  const ClientOptions& options() const { return options_; }
  std::deque<Server>& servers() { return servers_; }

 private:
  friend class Attempts;

  ClientOptions options_;
  std::deque<Server> servers_;
  std::atomic<size_t> preferred_ = 0;   // The server that a new call tries first.
  std::atomic<bool> answered_ = false;  // Whether any server has ever answered.
};

// The retry state of one call: which server to try next, how long to back off, and when to give up.
class Attempts {
 public:
  Attempts(Connection& connection, std::optional<std::chrono::milliseconds> timeout);

  // Where the next attempt goes, and with what context.
  v1::FarpointService::Stub& stub() const { return link_->stub(); }
  std::unique_ptr<grpc::ClientContext> NewContext() const;

  // Fails unless the server knows all fields of this API level, which it would otherwise ignore. It
  // asks each server only until it has said yes, and again after that has been unreachable.
  grpc::Status Require(uint32_t api_level);

  // Notes that a stream has made progress, which resets the backoff and the time allowed for
  // retries.
  void Succeeded();
  // Notes how an attempt ended. If another is worth making, waits for it and returns true.
  bool Retry(const grpc::Status& outcome);
  // How the last attempt ended.
  const absl::Status& status() const { return status_; }

 private:
  using Clock = Connection::Clock;

  Connection& connection_;
  Clock::time_point deadline_ = Clock::time_point::max();
  Clock::time_point first_failure_;
  size_t server_;
  std::shared_ptr<const Link> link_;
  size_t failures_ = 0;
  absl::Status status_;
};

// Converts a gRPC status. If it means that the server could not be reached, adds its address.
absl::Status ToClientStatus(const grpc::Status& outcome, const std::string& address);

}  // namespace farpoint
