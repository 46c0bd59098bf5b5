#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <optional>

#include "server/http/exchange.h"

struct MHD_Connection;

namespace farpoint {

// Carries the exchanges of one libmicrohttpd connection, one after another. It is *suspended* while
// a reply is due, and the library then leaves it alone. It belongs to the Listener's thread.
class HttpConnection {
 public:
  using NewExchange = std::function<std::unique_ptr<Exchange>(HttpHead)>;

  HttpConnection(MHD_Connection* handle, unsigned timeout_seconds);

  int socket() const { return socket_; }
  bool is_suspended() const { return is_suspended_; }
  bool is_admitted() const { return exchange_ && exchange_->IsAdmitted(); }
  // Whether its peer sends a request, or reads a reply that is no stream, too slowly.
  bool IsOverdue() const { return deadline_ && Clock::now() > *deadline_; }
  // Null between requests.
  Exchange* exchange() const { return exchange_.get(); }

  // The library's calls for a request: first with its head, then with each piece of its body, and
  // then with none. Continue() returns false to close the connection.
  void Begin(const char* method, const char* path, const NewExchange& new_exchange);
  bool Continue(std::string_view body);
  void End();

  // Takes the reply that is due.
  void Resume(HttpReply reply);

 private:
  using Clock = std::chrono::steady_clock;

  // What a peer gets for so many bytes: one timeout for each MiB.
  Clock::duration TimeFor(size_t bytes) const;
  void Suspend();
  bool QueueReply(HttpReply& reply);
  ssize_t ReadPiece(char* buffer, size_t room);

  MHD_Connection* const handle_;
  const int socket_;
  const unsigned timeout_seconds_;
  std::unique_ptr<Exchange> exchange_;
  std::optional<HttpReply> reply_;
  std::optional<Clock::time_point> deadline_;
  size_t sent_ = 0;  // Of a streamed reply's body.
  bool is_suspended_ = false;
};

}  // namespace farpoint
