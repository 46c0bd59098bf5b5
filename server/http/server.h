#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "server/http/api_exchange.h"
#include "server/http/listener.h"

namespace farpoint {

struct HttpOptions {
  PortOptions port;
  // The Host headers that a server without keys accepts, beside localhost and IP addresses.
  std::vector<std::string> hosts;
  bool serves_only_health = false;
};

// The HTTP port: health, metrics, the API as JSON, and the viewer. Destroying it cancels the calls
// under way, and waits for their handlers.
class HttpServer {
 public:
  // `gate` must outlive the server. `metrics` renders the page of that name.
  static absl::StatusOr<std::unique_ptr<HttpServer>> Start(Gate& gate, const HttpOptions& options,
                                                           std::function<std::string()> metrics);
  ~HttpServer() { services_.is_stopping = true; }

  // Where it listens, with the port that the system chose if 0 was asked for.
  const Endpoint& endpoint() const { return options_.port.endpoint; }

 private:
  HttpServer(Gate& gate, HttpOptions options, std::function<std::string()> metrics);

  std::unique_ptr<Exchange> Route(HttpHead head, SendReply send);
  absl::StatusOr<const JsonMethod*> Authorize(const HttpHead& head) const;
  HttpReply PageAt(const std::string& path) const;

  HttpOptions options_;
  const JsonMethod metrics_;
  const JsonMethod watch_{MethodNamed("Watch")};
  HttpServices services_;
  std::unique_ptr<Listener> listener_;  // Last, since its end waits for the calls.
};

}  // namespace farpoint
