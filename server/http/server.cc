#include "server/http/server.h"

#include <arpa/inet.h>
#include <fmt/format.h>
#include <httplib.h>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "base/errors.h"
#include "server/api/limits.h"
#include "server/http/json_api.h"
#include "server/http/json_watch.h"
#include "server/http/viewer/files.h"

namespace farpoint {
namespace {

// Naming the charset keeps the library from compressing JSON. Its Brotli would take longer than any
// query.
constexpr char kJsonType[] = "application/json; charset=utf-8";
constexpr size_t kHttpThreads = 32;
// The library gives each connection a thread, so watches get these few more.
constexpr size_t kMaxWatches = 32;

void Reply(const absl::StatusOr<std::string>& body, const char* type, httplib::Response& response) {
  response.status = body.ok() ? 200 : HttpStatusOf(body.status());
  response.set_content(body.ok() ? *body : ErrorJson(body.status()) + "\n",
                       body.ok() ? type : kJsonType);
  if (absl::IsUnauthenticated(body.status())) response.set_header("WWW-Authenticate", "Bearer");
}

// Checks the Host header against DNS rebinding. A web page can point a name of its own at this
// server, but not an IP address or localhost.
bool IsKnownHost(const std::string& header, const HttpOptions& options) {
  const std::string host =
      absl::AsciiStrToLower(header.starts_with('[') ? header.substr(1, header.find(']') - 1)
                                                    : header.substr(0, header.find(':')));
  in6_addr address{};
  return host == "localhost" || host == options.port.endpoint.host ||
         std::ranges::count(options.hosts, host) > 0 ||
         inet_pton(AF_INET, host.c_str(), &address) == 1 ||
         inet_pton(AF_INET6, host.c_str(), &address) == 1;
}

// Refuses requests that a browser sends for another site. A server without keys trusts whoever
// reaches its port, and any web page can make a browser do that.
absl::Status CheckNotForeign(const httplib::Request& request, const HttpOptions& options) {
  const std::string host = request.get_header_value("Host");
  if (!IsKnownHost(host, options))
    return Error(kForeignRequest,
                 fmt::format("the Host {} is none of the server's --http-hosts", Quote(host)));
  if (const std::string origin = request.get_header_value("Origin");
      request.has_header("Origin") && origin != "http://" + host && origin != "https://" + host) {
    return Error(kForeignRequest,
                 fmt::format("a page from {} may not call this server", Quote(origin)));
  }
  const std::string type = absl::AsciiStrToLower(request.get_header_value("Content-Type"));
  if (request.method != "POST" ||
      absl::StripAsciiWhitespace(type.substr(0, type.find(';'))) == "application/json")
    return absl::OkStatus();
  return Error(kForeignRequest, "send the header \"Content-Type: application/json\"");
}

// Sends a watch's lines until its caller leaves. An error is the last line.
httplib::ContentProviderWithoutLength LinesOf(std::shared_ptr<JsonWatch> watch) {
  return [watch = std::move(watch)](size_t /*offset*/, httplib::DataSink& sink) {
    const absl::StatusOr<std::string> next = watch->NextLine();
    const std::string line = next.ok() ? *next : ErrorJson(next.status()) + "\n";
    const bool has_reader =
        line.empty() ? sink.is_writable() : sink.write(line.data(), line.size());
    if (!next.ok()) sink.done();
    return has_reader;
  };
}

}  // namespace

HttpServer::HttpServer(Gate& gate, HttpOptions options)
    : gate_(gate), options_(std::move(options)) {
  const TlsSettings& tls = options_.port.tls;
  server_ = tls.certificate.empty() ? std::make_unique<httplib::Server>()
                                    : std::make_unique<httplib::SSLServer>(
                                          tls.certificate.c_str(), tls.key.c_str(),
                                          tls.client_ca.empty() ? nullptr : tls.client_ca.c_str());
  server_->new_task_queue = [] { return new httplib::ThreadPool(kHttpThreads + kMaxWatches); };
  // Close the connection after each request. Otherwise the unread body of a refused request could
  // be taken for the next request.
  server_->set_keep_alive_max_count(1);
  server_->set_tcp_nodelay(true);
  server_->set_write_timeout(options_.port.stall_timeout);
  server_->set_default_headers(
      {{"Content-Security-Policy", "default-src 'self'; img-src data:; frame-ancestors 'none'"},
       {"X-Content-Type-Options", "nosniff"},
       {"Cache-Control", "no-store"}});
}

absl::StatusOr<std::unique_ptr<HttpServer>> HttpServer::Start(
    Gate& gate, const HttpOptions& options, std::function<std::string()> metrics) {
  RETURN_IF_ERROR(options.port.endpoint.CheckFree());
  std::unique_ptr<HttpServer> server(new HttpServer(gate, options));
  server->AddRoutes(std::move(metrics));
  RETURN_IF_ERROR(server->Listen());
  return server;
}

HttpServer::~HttpServer() {
  stopping_ = true;
  server_->stop();
}

void HttpServer::AddRoutes(std::function<std::string()> metrics) {
  using httplib::Request;
  using httplib::Response;
  // Refuse a wrong method before the library reads the body, which it would hold without a limit.
  server_->set_pre_routing_handler([](const Request& request, Response& response) {
    const bool is_api = request.path.starts_with("/v1/");
    if (is_api ? request.method == "POST" : request.method == "GET" || request.method == "HEAD")
      return httplib::Server::HandlerResponse::Unhandled;
    Reply(Error(kInvalidField, "use POST for /v1/METHOD, and GET for the rest"), kJsonType,
          response);
    response.status = 405;
    response.set_header("Allow", is_api ? "POST" : "GET, HEAD");
    return httplib::Server::HandlerResponse::Handled;
  });
  server_->Get("/healthz", [](const Request&, Response& response) {
    Reply("alive\n", "text/plain", response);
  });
  server_->Get("/readyz", [this](const Request&, Response& response) {
    const bool ready = gate_.IsHealthy();
    Reply(ready ? "SERVING\n" : "NOT_SERVING\n", "text/plain", response);
    if (!ready) response.status = 503;
  });
  server_->Get("/metrics",
               [this, metrics = std::move(metrics)](const Request& request, Response& response) {
                 static const Method kMethod{"Metrics", Permission::kRead};
                 const absl::StatusOr<Gate::Permit> permit = Admit(kMethod, request);
                 Reply(permit.ok() ? absl::StatusOr<std::string>(metrics()) : permit.status(),
                       "text/plain; version=0.0.4", response);
               });
  for (const ViewerFile& file : ViewerFiles()) {
    server_->Get(file.path, [file](const Request&, Response& response) {
      Reply(file.content, file.type, response);
    });
  }
  server_->Post("/v1/Watch", [this](const Request& request, Response& response,
                                    const httplib::ContentReader& read) {
    if (const absl::Status status = ServeWatch(request, read, response); !status.ok())
      Reply(status, kJsonType, response);
  });
  server_->Post("/v1/([\\s\\S]*)", [this](const Request& request, Response& response,
                                          const httplib::ContentReader& read) {
    absl::StatusOr<std::string> body = ServeApi(request, read);
    if (body.ok()) *body += '\n';
    Reply(body, kJsonType, response);
  });
}

absl::Status HttpServer::Listen() {
  Endpoint& endpoint = options_.port.endpoint;
  // Replace the library's socket options, which let two servers share a port and queue only five
  // callers.
  const auto descriptor = std::make_shared<int>();
  server_->set_socket_options([descriptor](int socket) {
    const int on = 1;
    setsockopt(*descriptor = socket, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  });
  const int port = endpoint.port == 0 ? server_->bind_to_any_port(endpoint.host)
                   : server_->bind_to_port(endpoint.host, endpoint.port) ? endpoint.port
                                                                         : -1;
  if (port < 0) return Error(kInvalidField, "cannot listen on " + endpoint.ToString());
  endpoint.port = port;
  listen(*descriptor, SOMAXCONN);
  thread_ = std::jthread([this] { server_->listen_after_bind(); });
  // stop() does nothing until the server runs.
  while (!server_->is_running()) std::this_thread::yield();
  return absl::OkStatus();
}

absl::StatusOr<Gate::Permit> HttpServer::Admit(const Method& method,
                                               const httplib::Request& request) const {
  if (!gate_.HasKeys()) RETURN_IF_ERROR(CheckNotForeign(request, options_));
  return gate_.Admit(method, request.get_header_value("Authorization"));
}

absl::StatusOr<std::string> HttpServer::ReadBody(const httplib::Request& request,
                                                 const httplib::ContentReader& read,
                                                 const absl::Status& admission) const {
  // Read the body of a refused request too, up to twice the limit, so that its sender sees the
  // reply.
  const size_t limit = options_.port.max_message_size;
  std::string body;
  size_t size = 0;
  const bool has_body =
      request.has_header("Content-Length") || request.has_header("Transfer-Encoding");
  const bool whole =
      !has_body || (!request.is_multipart_form_data() && read([&](const char* bytes, size_t count) {
        size += count;
        if (size <= limit && admission.ok()) body.append(bytes, count);
        return size <= 2 * limit;
      }));
  RETURN_IF_ERROR(admission);
  RETURN_IF_ERROR(CheckLimit("the size of the request", size, "max-message-size", limit));
  if (!whole) return Error(kInvalidField, "the body is cut short, or is not plain JSON");
  return body;
}

// Ends a call at its timeout, since a handler is not told when its caller leaves.
absl::StatusOr<StopCheck> HttpServer::StopCheckOf(const httplib::Request& request,
                                                  double default_seconds) const {
  constexpr char kHeader[] = "Farpoint-Timeout";
  double seconds = default_seconds;
  if (request.has_header(kHeader) &&
      (!absl::SimpleAtod(request.get_header_value(kHeader), &seconds) || !(seconds > 0))) {
    return InvalidField(kHeader, Quote(request.get_header_value(kHeader)),
                        "it must be a number of seconds above 0");
  }
  return [this, seconds, start = std::chrono::steady_clock::now()] {
    if (stopping_) return absl::CancelledError("the server is shutting down");
    return std::chrono::steady_clock::now() - start < std::chrono::duration<double>(seconds)
               ? absl::OkStatus()
               : absl::DeadlineExceededError("the Farpoint-Timeout passed");
  };
}

absl::StatusOr<std::string> HttpServer::ServeApi(const httplib::Request& request,
                                                 const httplib::ContentReader& read) const {
  const auto method = JsonMethods().find(request.matches[1]);
  const absl::StatusOr<Gate::Permit> permit =
      method == JsonMethods().end() ? absl::UnimplementedError(fmt::format(
                                          "there is no method {}", Quote(request.matches[1].str())))
                                    : Admit(method->second.method, request);
  ASSIGN_OR_RETURN(const std::string body, ReadBody(request, read, permit.status()));
  ASSIGN_OR_RETURN(StopCheck stop, StopCheckOf(request, /*default_seconds=*/600));
  return method->second.serve(*permit, {std::move(stop)}, body);
}

absl::Status HttpServer::ServeWatch(const httplib::Request& request,
                                    const httplib::ContentReader& read,
                                    httplib::Response& response) {
  static const Method kMethod = MethodNamed("Watch");
  absl::StatusOr<Gate::Permit> permit = Admit(kMethod, request);
  ASSIGN_OR_RETURN(const std::string body, ReadBody(request, read, permit.status()));
  ASSIGN_OR_RETURN(StopCheck stop, StopCheckOf(request, kInfinity));
  ASSIGN_OR_RETURN(auto watch, JsonWatch::Start(*std::move(permit), std::move(stop), body));
  if (++watches_ > kMaxWatches) {
    --watches_;
    return Error(kAtCapacity,
                 fmt::format("HTTP serves {} watches at a time; use gRPC for more", kMaxWatches),
                 {{"limit", "http-watches"}});
  }
  response.set_chunked_content_provider("application/x-ndjson", LinesOf(std::move(watch)),
                                        [this](bool) { --watches_; });
  return absl::OkStatus();
}

}  // namespace farpoint
