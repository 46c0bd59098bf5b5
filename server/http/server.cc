#include "server/http/server.h"

#include <fmt/format.h>

#include "base/errors.h"
#include "server/http/foreign.h"
#include "server/http/viewer/files.h"

namespace farpoint {

namespace {

constexpr std::string_view kApiPath = "/v1/";

HttpReply WrongMethod(bool is_api) {
  HttpReply reply =
      ErrorReply(Error(kInvalidField, "use POST for /v1/METHOD, and GET for the rest"));
  reply.status = 405;
  reply.headers = {{"Allow", is_api ? "POST" : "GET, HEAD"}};
  return reply;
}

}  // namespace

HttpServer::HttpServer(Gate& gate, HttpOptions options, std::function<std::string()> metrics)
    : options_(std::move(options)),
      metrics_{{"Metrics", Permission::kRead},
               [render = std::move(metrics)](const auto&...) { return render(); },
               "text/plain; version=0.0.4"},
      services_{gate, options_.port.max_message_size} {
  options_.hosts.push_back(options_.port.endpoint.host);
}

absl::StatusOr<std::unique_ptr<HttpServer>> HttpServer::Start(
    Gate& gate, const HttpOptions& options, std::function<std::string()> metrics) {
  std::unique_ptr<HttpServer> server(new HttpServer(gate, options, std::move(metrics)));
  ASSIGN_OR_RETURN(
      server->listener_,
      Listener::Start(options.port, gate.options().max_calls + gate.options().max_watches,
                      std::bind_front(&HttpServer::Route, server.get())));
  server->options_.port.endpoint.port = server->listener_->port();
  return server;
}

std::unique_ptr<Exchange> HttpServer::Route(HttpHead head, SendReply send) {
  const bool is_api = !options_.serves_only_health && head.path.starts_with(kApiPath);
  if (is_api ? head.method != "POST" : head.method != "GET" && head.method != "HEAD")
    return NewFixedExchange(WrongMethod(is_api), head, 0, std::move(send));
  if (options_.serves_only_health || (!is_api && head.path != "/metrics"))
    return NewFixedExchange(PageAt(head.path), head, 0, std::move(send));
  const absl::StatusOr<const JsonMethod*> method = Authorize(head);
  if (!method.ok()) {
    return NewFixedExchange(ErrorReply(method.status()), head, services_.max_message_size,
                            std::move(send));
  }
  return *method == &watch_
             ? NewWatchExchange(services_, watch_.method, std::move(head), std::move(send))
             : NewCallExchange(services_, **method, std::move(head), std::move(send));
}

// Finds the method of a request, and checks that its sender may call it.
absl::StatusOr<const JsonMethod*> HttpServer::Authorize(const HttpHead& head) const {
  const JsonMethod* method = &metrics_;
  if (head.path.starts_with(kApiPath)) {
    const std::string name = head.path.substr(kApiPath.size());
    const auto found = JsonMethods().find(name);
    if (found == JsonMethods().end() && name != watch_.method.name)
      return absl::UnimplementedError(fmt::format("there is no method {}", Quote(name)));
    method = found == JsonMethods().end() ? &watch_ : &found->second;
  }
  if (!services_.gate.HasKeys()) RETURN_IF_ERROR(CheckNotForeign(head, options_.hosts));
  RETURN_IF_ERROR(services_.gate.Authorize(method->method, head.Header("authorization")));
  return method;
}

// These need no key.
HttpReply HttpServer::PageAt(const std::string& path) const {
  if (path == "/healthz") return {200, "text/plain", "alive\n"};
  if (path == "/readyz") {
    return services_.gate.IsHealthy() ? HttpReply{200, "text/plain", "SERVING\n"}
                                      : HttpReply{503, "text/plain", "NOT_SERVING\n"};
  }
  for (const ViewerFile& file : ViewerFiles()) {
    if (path == file.path && !options_.serves_only_health) return {200, file.type, file.content};
  }
  return ErrorReply(absl::NotFoundError(fmt::format("there is no page {}", Quote(path))));
}

}  // namespace farpoint
