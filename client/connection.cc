#include "client/connection.h"

#include <fmt/core.h>
#include <grpcpp/security/credentials.h>

#include <algorithm>
#include <random>
#include <thread>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "base/files.h"
#include "proto/grpc_status.h"

namespace farpoint {
namespace {

absl::StatusOr<std::shared_ptr<grpc::ChannelCredentials>> CredentialsOf(
    const std::optional<ClientTls>& tls) {
  if (!tls) return grpc::InsecureChannelCredentials();
  if (tls->certificate.empty() != tls->key.empty())
    return Error(kInvalidField, "a client certificate and its key go together");
  grpc::SslCredentialsOptions ssl;
  for (const auto& [path, text] : {std::pair{&tls->ca, &ssl.pem_root_certs},
                                   {&tls->certificate, &ssl.pem_cert_chain},
                                   {&tls->key, &ssl.pem_private_key}}) {
    if (path->empty()) continue;
    ASSIGN_OR_RETURN(*text, ReadFile(*path));
    if (text->find("-----BEGIN") == std::string::npos)
      return Error(kInvalidField, *path + " is not a PEM file");
  }
  return grpc::SslCredentials(ssl);
}

bool IsTransient(const absl::Status& status) {
  // Cancelled counts, because a server that shuts down cancels the streams that wait for their next
  // request.
  return absl::IsUnavailable(status) || absl::IsCancelled(status) ||
         (ReasonOf(status) == kAtCapacity.name && MetadataOf(status)["limit"] == "max-calls");
}

}  // namespace

absl::StatusOr<std::shared_ptr<Connection>> Connection::Open(const ClientOptions& options) {
  if (options.servers.empty()) return Error(kInvalidField, "there is no server to call");
  if (!std::ranges::all_of(options.api_key, absl::ascii_isgraph))
    return Error(kInvalidField, "an API key is visible ASCII, without spaces");
  ASSIGN_OR_RETURN(const auto credentials, CredentialsOf(options.tls));
  auto connection = std::make_shared<Connection>();
  connection->options_ = options;
  for (const std::string& address : options.servers) {
    if (address.find(':') == std::string::npos || address.starts_with("http://") ||
        address.starts_with("https://")) {
      return Error(
          kInvalidField,
          fmt::format("the server {} is not HOST:PORT, such as 127.0.0.1:7447", Quote(address)));
    }
    connection->servers_.emplace_back(address, std::make_shared<Link>(address, credentials));
  }
  return connection;
}

std::shared_ptr<const Link> Connection::Server::link() const {
  const std::lock_guard lock(mutex_);
  return link_;
}

void Connection::Server::Replace(const std::shared_ptr<const Link>& failed,
                                 const grpc::Status& failure) {
  if (link() != failed) return;
  std::shared_ptr<const Link> next = failed->After(failure);
  const std::lock_guard lock(mutex_);
  if (next && link_ == failed) link_ = std::move(next);
}

Attempts::Attempts(Connection& connection, std::optional<std::chrono::milliseconds> timeout)
    : connection_(connection),
      server_(connection.preferred_),
      link_(connection.servers_[server_].link()) {
  if (timeout) deadline_ = Clock::now() + *timeout;
}

std::unique_ptr<grpc::ClientContext> Attempts::NewContext() const {
  auto context = std::make_unique<grpc::ClientContext>();
  if (deadline_ != Clock::time_point::max()) context->set_deadline(deadline_);
  if (const std::string& key = connection_.options_.api_key; !key.empty())
    context->AddMetadata("authorization", "Bearer " + key);
  return context;
}

grpc::Status Attempts::Require(uint32_t api_level) {
  Connection::Server& server = connection_.servers_[server_];
  if (api_level <= server.api_level) return grpc::Status::OK;
  v1::GetServerResponse response;
  grpc::Status outcome = stub().GetServer(NewContext().get(), {}, &response);
  if (!outcome.ok() && outcome.error_code() != grpc::StatusCode::UNIMPLEMENTED) return outcome;
  server.api_level = std::max<uint32_t>(response.api_level(), 1);
  if (api_level <= response.api_level()) return grpc::Status::OK;
  return ToGrpcStatus(Error(
      kServerTooOld, fmt::format("the server at {} is too old for this request, which needs API "
                                 "level {}; upgrade it",
                                 server.address, api_level)));
}

void Attempts::Succeeded() {
  connection_.answered_ = true;
  failures_ = 0;
}

bool Attempts::Retry(const grpc::Status& outcome) {
  const size_t server_count = connection_.servers_.size();
  status_ = ToClientStatus(outcome, connection_.servers_[server_].address);
  if (outcome.ok() || !outcome.error_details().empty()) connection_.answered_ = true;
  if (!IsTransient(status_)) return false;
  // The next attempt may reach another server.
  if (absl::IsUnavailable(status_) || outcome.error_details().empty())
    connection_.servers_[server_].api_level = 1;

  const Clock::time_point now = Clock::now();
  if (failures_++ == 0 || link_->WasImpatient(outcome)) first_failure_ = now;
  if (absl::IsUnavailable(status_)) connection_.servers_[server_].Replace(link_, outcome);
  connection_.preferred_ = server_ = (server_ + 1) % server_count;
  link_ = connection_.servers_[server_].link();
  // Tries every server once before backing off.
  if (failures_ % server_count != 0) return now < deadline_;

  const ClientOptions& options = connection_.options_;
  const auto retry_budget =
      connection_.answered_ ? options.retry_for : std::min(options.retry_for, options.connect_for);
  // Backs off exponentially, up to a second, with jitter so that callers do not retry in step.
  const int longest = std::min(25 << std::min<size_t>(failures_ / server_count, 6), 1000);
  std::random_device random;
  const std::chrono::milliseconds pause(
      std::uniform_int_distribution(longest / 2, longest)(random));
  if (now + pause >= std::min(deadline_, first_failure_ + retry_budget)) return false;
  // Spends the pause waiting on the channel if it is down, because it reconnects only while a
  // thread waits on it.
  grpc::Channel& channel = *link_->channel();
  if (channel.GetState(true) == GRPC_CHANNEL_READY) {
    std::this_thread::sleep_for(pause);
  } else {
    channel.WaitForConnected(now + pause);
  }
  return true;
}

absl::Status ToClientStatus(const grpc::Status& outcome, const std::string& address) {
  absl::Status status = FromGrpcStatus(outcome);
  // gRPC sheds calls of its own choice with this code of HTTP/2. Any may be sent again.
  if (absl::IsResourceExhausted(status) && outcome.error_details().empty() &&
      absl::StrContains(status.message(), "error code 11")) {
    return absl::UnavailableError(fmt::format(
        "the server at {} cut the call off, since arriving requests filled its --max-memory",
        address));
  }
  if (!absl::IsUnavailable(status) || !outcome.error_details().empty()) return status;
  return Annotate(status, fmt::format("cannot reach a server at {}", address));
}

}  // namespace farpoint
