#include "server/cluster/broker_version.h"

#include <netdb.h>
#include <spdlog/spdlog.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <memory>
#include <nlohmann/json.hpp>
#include <sstream>

#include "server/net/endpoint.h"

namespace farpoint::cluster {

namespace {

// The first line that a broker sends. It comes in the clear, even where TLS follows.
std::string GreetingOf(const Endpoint& endpoint) {
  const addrinfo hints{.ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (getaddrinfo(endpoint.host.c_str(), std::to_string(endpoint.port).c_str(), &hints, &found) !=
      0)
    return "";
  const std::unique_ptr<addrinfo, decltype(&freeaddrinfo)> owner(found, freeaddrinfo);
  std::string line;
  for (const addrinfo* address = found; address != nullptr && line.empty();
       address = address->ai_next) {
    const int descriptor = socket(address->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (descriptor < 0) continue;
    const timeval patience{.tv_sec = 1};
    for (const int timeout : {SO_SNDTIMEO, SO_RCVTIMEO})
      setsockopt(descriptor, SOL_SOCKET, timeout, &patience, sizeof patience);
    bool is_open = connect(descriptor, address->ai_addr, address->ai_addrlen) == 0;
    for (int reads = 0; is_open && reads < 4 && line.find('\n') == std::string::npos; ++reads) {
      std::array<char, 4096> piece{};
      const ssize_t size = recv(descriptor, piece.data(), piece.size(), 0);
      is_open = size > 0;
      if (is_open) line.append(piece.data(), size);
    }
    close(descriptor);
  }
  return line.substr(0, line.find('\n'));
}

}  // namespace

void WarnOfOldBroker(const std::string& url) {
  // From this version on, `sync_interval: always` covers the log that brokers replicate.
  constexpr std::array kFirstSafe{2, 10, 23};
  const absl::StatusOr<Endpoint> endpoint = Endpoint::Parse(url.substr(url.find_last_of("/@") + 1));
  const std::string greeting = endpoint.ok() ? GreetingOf(*endpoint) : "";
  if (!greeting.starts_with("INFO ")) return;
  const auto info = nlohmann::json::parse(greeting.substr(5), nullptr, /*allow_exceptions=*/false);
  if (!info.contains("version") || !info["version"].is_string()) return;
  const std::string version = info["version"];
  std::array<int, 3> numbers{};
  char dot = 0;
  std::istringstream(version) >> numbers[0] >> dot >> numbers[1] >> dot >> numbers[2];
  if (numbers >= kFirstSafe) return;
  spdlog::warn(
      "the broker at {} is NATS {}, which can lose acknowledged messages in a power loss; run "
      "2.10.23 "
      "or later, with `sync_interval: always`",
      endpoint->ToString(), version);
}

}  // namespace farpoint::cluster
