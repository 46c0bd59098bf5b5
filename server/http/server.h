#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <thread>

#include "server/api/gate.h"
#include "server/metric/meter.h"
#include "server/net/port.h"

namespace httplib {
class ContentReader;
struct Request;
struct Response;
class Server;
}  // namespace httplib

namespace farpoint {

struct HttpOptions {
  PortOptions port;
  // The Host headers that a server without keys accepts, beside localhost and IP addresses.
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

  // Where it listens, with the port that the system chose if 0 was asked for.
  const Endpoint& endpoint() const { return options_.port.endpoint; }

 private:
  HttpServer(Gate& gate, HttpOptions options);

  void AddRoutes(std::function<std::string()> metrics);
  absl::Status Listen();
  absl::StatusOr<Gate::Permit> Admit(const Method& method, const httplib::Request& request) const;
  absl::StatusOr<std::string> ReadBody(const httplib::Request& request,
                                       const httplib::ContentReader& read,
                                       const absl::Status& admission) const;
  absl::StatusOr<StopCheck> StopCheckOf(const httplib::Request& request,
                                        double default_seconds) const;
  absl::Status ServeWatch(const httplib::Request& request, const httplib::ContentReader& read,
                          httplib::Response& response);
  absl::StatusOr<std::string> ServeApi(const httplib::Request& request,
                                       const httplib::ContentReader& read) const;

  Gate& gate_;
  HttpOptions options_;
  std::unique_ptr<httplib::Server> server_;
  std::atomic<bool> stopping_ = false;
  std::atomic<size_t> watches_ = 0;
  std::jthread thread_;
};

}  // namespace farpoint
