#include "server/net/endpoint.h"

#include <arpa/inet.h>
#include <fmt/core.h>
#include <netdb.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <memory>
#include <system_error>

#include "absl/strings/numbers.h"
#include "base/errors.h"

namespace farpoint {
namespace {

using Addresses = std::unique_ptr<addrinfo, decltype(&freeaddrinfo)>;

absl::StatusOr<Addresses> Resolve(const Endpoint& endpoint) {
  const addrinfo hints{.ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  const int error =
      getaddrinfo(endpoint.host.c_str(), std::to_string(endpoint.port).c_str(), &hints, &found);
  if (error != 0)
    return Error(kInvalidField, fmt::format("cannot find the host {}: {}", Quote(endpoint.host),
                                            gai_strerror(error)));
  return Addresses(found, freeaddrinfo);
}

bool IsLoopbackAddress(const sockaddr& address) {
  if (address.sa_family == AF_INET6)
    return IN6_IS_ADDR_LOOPBACK(&reinterpret_cast<const sockaddr_in6&>(address).sin6_addr);
  return ntohl(reinterpret_cast<const sockaddr_in&>(address).sin_addr.s_addr) >> 24 ==
         IN_LOOPBACKNET;
}

// Returns a socket, or the negated error number.
int ListenExactlyOn(const sockaddr& address, socklen_t size) {
  const int descriptor = socket(address.sa_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
  if (descriptor < 0) return -errno;
  const int on = 1;
  const int off = 0;
  setsockopt(descriptor, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  if (address.sa_family == AF_INET6)
    setsockopt(descriptor, IPPROTO_IPV6, IPV6_V6ONLY, &off, sizeof off);
  if (bind(descriptor, &address, size) == 0 && listen(descriptor, SOMAXCONN) == 0)
    return descriptor;
  const int error = errno;
  close(descriptor);
  return -error;
}

// The same, but where the system has no IPv6, [::] stands for all IPv4 addresses, as in gRPC.
int ListenOn(const addrinfo& address) {
  const int result = ListenExactlyOn(*address.ai_addr, address.ai_addrlen);
  if (result != -EAFNOSUPPORT || address.ai_family != AF_INET6) return result;
  const auto& ipv6 = reinterpret_cast<const sockaddr_in6&>(*address.ai_addr);
  if (!IN6_IS_ADDR_UNSPECIFIED(&ipv6.sin6_addr)) return result;
  const sockaddr_in ipv4{
      .sin_family = AF_INET, .sin_port = ipv6.sin6_port, .sin_addr = {htonl(INADDR_ANY)}};
  return ListenExactlyOn(reinterpret_cast<const sockaddr&>(ipv4), sizeof ipv4);
}

absl::Status CannotListen(const Endpoint& endpoint, int error) {
  return Error(kInvalidField, fmt::format("cannot listen on {}: {}", endpoint.ToString(),
                                          std::generic_category().message(error)));
}

}  // namespace

absl::StatusOr<Endpoint> Endpoint::Parse(std::string_view text) {
  const size_t colon = text.rfind(':');
  Endpoint endpoint{std::string(text.substr(0, colon))};
  if (endpoint.host.starts_with('[') && endpoint.host.ends_with(']'))
    endpoint.host = endpoint.host.substr(1, colon - 2);
  if (colon == std::string_view::npos || endpoint.host.empty() ||
      !absl::SimpleAtoi(std::string(text.substr(colon + 1)), &endpoint.port) || endpoint.port < 0 ||
      endpoint.port > UINT16_MAX) {
    return Error(kInvalidField,
                 fmt::format("{} is not HOST:PORT, such as 127.0.0.1:7447", Quote(text)));
  }
  return endpoint;
}

std::string Endpoint::ToString() const {
  return host.find(':') == std::string::npos ? fmt::format("{}:{}", host, port)
                                             : fmt::format("[{}]:{}", host, port);
}

absl::StatusOr<bool> Endpoint::IsLoopback() const {
  ASSIGN_OR_RETURN(const Addresses addresses, Resolve(*this));
  for (const addrinfo* address = addresses.get(); address != nullptr; address = address->ai_next) {
    if (!IsLoopbackAddress(*address->ai_addr)) return false;
  }
  return true;
}

absl::Status Endpoint::CheckFree() const {
  ASSIGN_OR_RETURN(const Addresses addresses, Resolve(*this));
  int last_error = 0;
  bool usable = false;
  for (const addrinfo* address = addresses.get(); address != nullptr; address = address->ai_next) {
    const int result = ListenOn(*address);
    if (result >= 0) close(result);
    last_error = std::max(-result, 0);
    usable |= last_error == 0;
    if (last_error == EADDRINUSE) {
      return Error(
          kInvalidField,
          fmt::format("the port of {} is in use; stop what listens there, or choose another",
                      ToString()));
    }
  }
  if (usable) return absl::OkStatus();
  return CannotListen(*this, last_error);
}

absl::StatusOr<int> Endpoint::Listen() const {
  RETURN_IF_ERROR(CheckFree());
  ASSIGN_OR_RETURN(const Addresses addresses, Resolve(*this));
  int result = 0;
  for (const addrinfo* address = addresses.get(); address != nullptr; address = address->ai_next) {
    result = ListenOn(*address);
    if (result >= 0) return result;
  }
  return CannotListen(*this, -result);
}

}  // namespace farpoint
