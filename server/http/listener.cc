#include "server/http/listener.h"

#include <gnutls/gnutls.h>
#include <gnutls/x509.h>
#include <microhttpd.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>

#include "base/errors.h"
#include "base/files.h"

namespace farpoint {

namespace {

// The memory of a connection, which bounds a request's line and headers.
constexpr size_t kConnectionBytes = 32 << 10;
// Beyond so many connections without an admitted exchange, the oldest is closed.
constexpr size_t kMaxUnadmitted = 512;

// By itself, the library only asks for a certificate.
void RequireClientCertificate(MHD_Connection* connection) {
  static std::string purpose = GNUTLS_KP_TLS_WWW_CLIENT;
  static gnutls_typed_vdata_st check{GNUTLS_DT_KEY_PURPOSE_OID,
                                     reinterpret_cast<unsigned char*>(purpose.data()), 0};
  auto* session = static_cast<gnutls_session_t>(
      MHD_get_connection_info(connection, MHD_CONNECTION_INFO_GNUTLS_SESSION)->tls_session);
  gnutls_certificate_server_set_request(session, GNUTLS_CERT_REQUIRE);
  gnutls_session_set_verify_cert2(session, &check, 1, 0);
}

}  // namespace

struct Listener::Callbacks {
  // A connection's context is its place in the list.
  static Connections::iterator PlaceOf(MHD_Connection* handle) {
    return *static_cast<Connections::iterator*>(
        MHD_get_connection_info(handle, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context);
  }

  static void OnConnection(void* listener, MHD_Connection* handle, void** context,
                           MHD_ConnectionNotificationCode event) {
    Listener& self = *static_cast<Listener*>(listener);
    Connections& all = self.connections_;
    if (event == MHD_CONNECTION_NOTIFY_CLOSED) {
      all.erase(PlaceOf(handle));
      delete static_cast<Connections::iterator*>(*context);
      return;
    }
    *context = new Connections::iterator(all.emplace(all.end(), handle, self.timeout_seconds_));
    self.has_new_connections_ = true;
    const int on = 1;  // Finds the vanished reader of an idle watch.
    setsockopt(all.back().socket(), SOL_SOCKET, SO_KEEPALIVE, &on, sizeof on);
    if (!self.options_.tls.client_ca.empty()) RequireClientCertificate(handle);
  }

  static MHD_Result OnRequest(void* listener, MHD_Connection* handle, const char* path,
                              const char* method, const char* /*version*/, const char* body,
                              size_t* body_size, void** context) {
    Listener& self = *static_cast<Listener*>(listener);
    const auto place = PlaceOf(handle);
    HttpConnection& connection = *place;
    if (std::exchange(*context, &connection) != nullptr)
      return connection.Continue({body, std::exchange(*body_size, 0)}) ? MHD_YES : MHD_NO;
    self.connections_.splice(self.connections_.end(), self.connections_, place);
    connection.Begin(method, path, [&](HttpHead head) {
      return self.route_(std::move(head), [&self, &connection](HttpReply reply) {
        self.Post(connection, std::move(reply));
      });
    });
    return MHD_YES;
  }

  static void OnCompleted(void* /*unused*/, MHD_Connection* handle, void** /*context*/,
                          MHD_RequestTerminationCode /*why*/) {
    PlaceOf(handle)->End();
  }
};

Listener::Listener(const PortOptions& options, Route route)
    : options_(options),
      timeout_seconds_(std::chrono::ceil<std::chrono::seconds>(options.stall_timeout).count()),
      route_(std::move(route)),
      wake_event_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) {}

absl::StatusOr<std::unique_ptr<Listener>> Listener::Start(const PortOptions& options,
                                                          size_t max_admitted, Route route) {
  std::unique_ptr<Listener> listener(new Listener(options, std::move(route)));
  RETURN_IF_ERROR(listener->StartDaemon(max_admitted));
  listener->thread_ = std::jthread(std::bind_front(&Listener::Run, listener.get()));
  return listener;
}

Listener::~Listener() {
  thread_.request_stop();
  eventfd_write(wake_event_, 1);
  if (thread_.joinable()) thread_.join();
  if (daemon_ != nullptr) MHD_stop_daemon(daemon_);
  close(wake_event_);
}

int Listener::port() const { return MHD_get_daemon_info(daemon_, MHD_DAEMON_INFO_BIND_PORT)->port; }

absl::Status Listener::StartDaemon(size_t max_admitted) {
  const TlsSettings& tls = options_.tls;
  std::vector<MHD_OptionItem> items;
  const auto add_number = [&](MHD_OPTION option, size_t value) {
    items.push_back({option, static_cast<intptr_t>(value), nullptr});
  };
  std::list<std::string> texts;
  const auto add_text = [&](MHD_OPTION option, std::string text) {
    items.push_back({option, 0, texts.emplace_back(std::move(text)).data()});
  };
  for (const auto& [option, path] : {std::pair(MHD_OPTION_HTTPS_MEM_CERT, tls.certificate),
                                     {MHD_OPTION_HTTPS_MEM_KEY, tls.key},
                                     {MHD_OPTION_HTTPS_MEM_TRUST, tls.client_ca}}) {
    if (path.empty()) continue;
    ASSIGN_OR_RETURN(std::string pem, ReadFile(path));
    add_text(option, std::move(pem));
  }
  if (!tls.certificate.empty())
    add_text(MHD_OPTION_HTTPS_PRIORITIES, "NORMAL:-VERS-TLS1.1:-VERS-TLS1.0");
  ASSIGN_OR_RETURN(const int socket, options_.endpoint.Listen());
  add_number(MHD_OPTION_LISTEN_SOCKET, socket);
  add_number(MHD_OPTION_CONNECTION_LIMIT,
             std::min<size_t>(max_admitted, 1 << 24) + 2 * kMaxUnadmitted);
  add_number(MHD_OPTION_CONNECTION_MEMORY_LIMIT, kConnectionBytes);
  add_number(MHD_OPTION_CONNECTION_TIMEOUT, timeout_seconds_);
  add_number(MHD_OPTION_END, 0);
  daemon_ = MHD_start_daemon(
      MHD_USE_EPOLL | MHD_ALLOW_SUSPEND_RESUME | (tls.certificate.empty() ? 0 : MHD_USE_TLS), 0,
      nullptr, nullptr, &Callbacks::OnRequest, this, MHD_OPTION_NOTIFY_CONNECTION,
      &Callbacks::OnConnection, this, MHD_OPTION_NOTIFY_COMPLETED, &Callbacks::OnCompleted, nullptr,
      MHD_OPTION_ARRAY, items.data(), MHD_OPTION_END);
  if (daemon_ != nullptr) return absl::OkStatus();
  return Error(kInvalidField, "cannot serve HTTP on " + options_.endpoint.ToString());
}

void Listener::Run(const std::stop_token& stop) {
  constexpr std::chrono::milliseconds kPollInterval{200};
  std::array<pollfd, 2> events{
      {{MHD_get_daemon_info(daemon_, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd, POLLIN},
       {wake_event_, POLLIN}}};
  Clock::time_point next_poll;
  while (!stop.stop_requested() || IsBusy()) {
    MHD_UNSIGNED_LONG_LONG wait = kPollInterval.count();
    MHD_get_timeout(daemon_, &wait);
    poll(events.data(), events.size(),
         static_cast<int>(std::min<uint64_t>(wait, kPollInterval.count())));
    if (events[1].revents != 0) ResumePosted();
    MHD_run(daemon_);
    MakeRoom();
    if (Clock::now() < next_poll && !stop.stop_requested()) continue;
    next_poll = Clock::now() + kPollInterval;
    PollSuspended();
    for (const HttpConnection& connection : connections_) {
      if (connection.IsOverdue()) shutdown(connection.socket(), SHUT_RDWR);
    }
  }
}

// Whether a reply is due, or was ready only a moment ago and is not yet sent.
bool Listener::IsBusy() const {
  const bool is_early = Clock::now() - last_reply_ < std::chrono::milliseconds(200);
  return std::ranges::any_of(connections_, [&](const HttpConnection& each) {
    return each.is_suspended() || (is_early && each.is_admitted());
  });
}

void Listener::Post(HttpConnection& connection, HttpReply reply) {
  const std::lock_guard lock(mutex_);
  if (posted_.empty()) eventfd_write(wake_event_, 1);
  posted_.emplace_back(&connection, std::move(reply));
}

void Listener::ResumePosted() {
  std::unique_lock lock(mutex_);
  eventfd_t ignored = 0;
  eventfd_read(wake_event_, &ignored);
  auto posted = std::exchange(posted_, {});
  lock.unlock();
  last_reply_ = Clock::now();
  for (auto& [connection, reply] : posted) connection->Resume(std::move(reply));
}

void Listener::PollSuspended() {
  std::vector<pollfd> sockets;
  for (const HttpConnection& connection : connections_) {
    if (connection.is_suspended()) sockets.push_back({connection.socket(), POLLRDHUP});
  }
  poll(sockets.data(), sockets.size(), 0);
  for (auto socket = sockets.begin(); const HttpConnection& connection : connections_) {
    if (connection.is_suspended()) connection.exchange()->Poll((socket++)->revents != 0);
  }
}

// The library closes a connection once it finds its socket shut down.
void Listener::MakeRoom() {
  if (!std::exchange(has_new_connections_, false) || connections_.size() <= kMaxUnadmitted) return;
  size_t unadmitted =
      connections_.size() - std::ranges::count_if(connections_, &HttpConnection::is_admitted);
  for (const HttpConnection& connection : connections_) {
    if (connection.is_admitted()) continue;
    if (unadmitted-- <= kMaxUnadmitted) return;
    shutdown(connection.socket(), SHUT_RDWR);
  }
}

}  // namespace farpoint
