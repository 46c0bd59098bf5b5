#include "server/http/foreign.h"

#include <arpa/inet.h>
#include <fmt/format.h>

#include <algorithm>

#include "absl/strings/ascii.h"
#include "base/errors.h"

namespace farpoint {

namespace {

// Checks the Host header against DNS rebinding. A web page can point a name of its own at this
// server, but not an IP address or localhost.
bool IsKnownHost(const std::string& header, std::span<const std::string> hosts) {
  const std::string host =
      absl::AsciiStrToLower(header.starts_with('[') ? header.substr(1, header.find(']') - 1)
                                                    : header.substr(0, header.find(':')));
  in6_addr address{};
  return host == "localhost" || std::ranges::count(hosts, host) > 0 ||
         inet_pton(AF_INET, host.c_str(), &address) == 1 ||
         inet_pton(AF_INET6, host.c_str(), &address) == 1;
}

}  // namespace

absl::Status CheckNotForeign(const HttpHead& request, std::span<const std::string> hosts) {
  const std::string host = request.Header("host");
  if (!IsKnownHost(host, hosts))
    return Error(kForeignRequest,
                 fmt::format("the Host {} is none of the server's --http-hosts", Quote(host)));
  if (const std::string origin = request.Header("origin"); request.headers.contains("origin") &&
                                                           origin != "http://" + host &&
                                                           origin != "https://" + host) {
    return Error(kForeignRequest,
                 fmt::format("a page from {} may not call this server", Quote(origin)));
  }
  const std::string type = absl::AsciiStrToLower(request.Header("content-type"));
  if (request.method != "POST" ||
      absl::StripAsciiWhitespace(type.substr(0, type.find(';'))) == "application/json")
    return absl::OkStatus();
  return Error(kForeignRequest, "send the header \"Content-Type: application/json\"");
}

}  // namespace farpoint
