#include "client/link.h"

#include <fmt/core.h>
#include <grpcpp/create_channel.h>
#include <netdb.h>

#include <array>
#include <iterator>
#include <set>

#include "absl/strings/match.h"

namespace farpoint {

namespace {

grpc::ChannelArguments ArgumentsFor(const std::string& address,
                                    std::chrono::milliseconds patience) {
  grpc::ChannelArguments arguments;
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  arguments.SetInt(GRPC_ARG_ENABLE_RETRIES, 0);
  arguments.SetInt(GRPC_ARG_INITIAL_RECONNECT_BACKOFF_MS, 100);
  arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, 1000);
  // Despite its name, this is the time allowed for an attempt to connect.
  arguments.SetInt(GRPC_ARG_MIN_RECONNECT_BACKOFF_MS, 5000);
  // Keepalive pings detect a frozen server, without limiting how long a call may take.
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIME_MS, 5000);
  // Newer versions of gRPC obey only the second.
  for (const char* timeout : {GRPC_ARG_KEEPALIVE_TIMEOUT_MS, "grpc.http2.ping_timeout_ms"})
    arguments.SetInt(timeout, static_cast<int>(patience.count()));
  arguments.SetInt(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  if (address.starts_with("127.") || address.starts_with("localhost:") ||
      address.starts_with("[::1]")) {
    arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  }
  return arguments;
}

// Whether an address is NAME:PORT, rather than an IP address or one of gRPC's URIs.
bool HasName(const std::string& address) {
  const size_t colon = address.find(':');
  return address.find_first_not_of("0123456789.") < colon && !address.starts_with('[') &&
         address.find_first_not_of("0123456789", colon + 1) == std::string::npos;
}

// A target for each address that the name has now.
std::set<std::string> TargetsOf(const std::string& address) {
  const size_t colon = address.find(':');
  const addrinfo hints{.ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (getaddrinfo(address.substr(0, colon).c_str(), nullptr, &hints, &found) != 0) return {};
  const std::unique_ptr<addrinfo, decltype(&freeaddrinfo)> owner(found, freeaddrinfo);
  std::set<std::string> targets;
  for (const addrinfo* each = found; each != nullptr; each = each->ai_next) {
    std::array<char, NI_MAXHOST> ip{};
    if (getnameinfo(each->ai_addr, each->ai_addrlen, ip.data(), ip.size(), nullptr, 0,
                    NI_NUMERICHOST) != 0)
      continue;
    const std::string port = address.substr(colon);
    targets.insert(each->ai_family == AF_INET6 ? fmt::format("ipv6:[{}]{}", ip.data(), port)
                                               : fmt::format("ipv4:{}{}", ip.data(), port));
  }
  return targets;
}

}  // namespace

Link::Link(std::string address, std::shared_ptr<grpc::ChannelCredentials> credentials, size_t turn,
           std::chrono::milliseconds patience)
    : address_(std::move(address)),
      credentials_(std::move(credentials)),
      turn_(turn),
      patience_(patience) {
  grpc::ChannelArguments arguments = ArgumentsFor(address_, patience);
  std::string target = address_;
  if (const auto targets = turn == 0 ? std::set<std::string>() : TargetsOf(address_);
      targets.size() > 1 && turn % (targets.size() + 1) != 0) {
    target = *std::next(targets.begin(), static_cast<ptrdiff_t>(turn % (targets.size() + 1) - 1));
    arguments.SetString(GRPC_ARG_DEFAULT_AUTHORITY, address_);  // What TLS checks.
    arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  }
  channel_ = grpc::CreateCustomChannel(target, credentials_, arguments);
  stub_ = v1::FarpointService::NewStub(channel_);
}

bool Link::WasImpatient(const grpc::Status& failure) const {
  return patience_ < kMostPatience && failure.error_details().empty() &&
         (absl::StrContains(failure.error_message(), "keepalive watchdog") ||
          absl::StrContains(failure.error_message(), "ping timeout"));
}

std::shared_ptr<const Link> Link::After(const grpc::Status& failure) const {
  const bool is_unreachable = absl::StrContains(failure.error_message(), "failed to connect");
  const auto patience = WasImpatient(failure) ? 4 * patience_
                        : is_unreachable      ? kLeastPatience
                                              : patience_;
  if (!HasName(address_) && patience == patience_) return nullptr;
  return std::shared_ptr<Link>(
      new Link(address_, credentials_, HasName(address_) ? turn_ + 1 : 0, patience));
}

}  // namespace farpoint
