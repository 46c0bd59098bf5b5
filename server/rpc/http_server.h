#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <thread>

#include "server/rpc/gate.h"
#include "server/rpc/port.h"

namespace httplib {
class ContentReader;
struct Request;
class Server;
}  // namespace httplib

namespace farpoint {

struct HttpOptions {
  PortOptions port;
  // The names, beside localhost and addresses, by which callers without a key may know the server.
  std::vector<std::string> hosts;
};

// The HTTP port: health, metrics, the API as JSON, and the viewer. Destroying it cancels the calls
// under way, and waits for their handlers.
class HttpServer {
 public:
  // `gate` must outlive the server. `metrics` renders the page of that name.
  static absl::StatusOr<std::unique_ptr<HttpServer>> Start(Gate& gate, const HttpOptions& options,
                                                           std::function<std::string()> metrics);
  ~HttpServer();

  // With the port that it got.
  const Endpoint& endpoint() const { return options_.port.endpoint; }

 private:
  HttpServer(Gate& gate, HttpOptions options);

  void AddRoutes(std::function<std::string()> metrics);
  absl::Status Listen();
  absl::StatusOr<Gate::Pass> Admit(const Method& method, const httplib::Request& request) const;
  absl::StatusOr<std::string> ServeApi(const httplib::Request& request,
                                       const httplib::ContentReader& read) const;

  Gate& gate_;
  HttpOptions options_;
  std::unique_ptr<httplib::Server> server_;
  std::atomic<bool> stopping_ = false;
  std::jthread thread_;
};

}  // namespace farpoint
