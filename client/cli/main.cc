// farpoint: runs one command against a server.
#include <grpc/support/log.h>

#include <cstdlib>
#include <iostream>

#include "client/cli/arguments.h"
#include "client/cli/text.h"

namespace farpoint::cli {
namespace {

// Returns advice to append to an error about the API key or the connection, in terms of flags. It
// is empty for other errors, and for those of `load` that end in a sentence on what was stored.
std::string HintFor(const absl::Status& status, const ClientOptions& options) {
  if (ReasonOf(status) == kKeyRequired.name)
    return "; set FARPOINT_API_KEY, or pass --api-key-file";
  if (!absl::IsUnavailable(status) || !ReasonOf(status).empty() || MessageOf(status).ends_with('.'))
    return "";
  if (MessageOf(status).find("refused") != std::string::npos)
    return "; is farpointd running there?";
  return options.tls ? "; check that it uses TLS, and --tls-ca and --client-cert"
                     : "; if it uses TLS, pass --tls or --tls-ca";
}

int Main(int argc, const char* const* argv) {
  constexpr int kBadUsage = 2;
  std::ios::sync_with_stdio(false);
  // Silences gRPC's own log. A call that fails is reported through its status.
  gpr_set_log_function([](gpr_log_func_args* /*entry*/) {});
  const absl::StatusOr<std::optional<Arguments>> parsed = ParseArguments(argc, argv);
  if (!parsed.ok()) {
    PrintMessage(MessageOf(parsed.status()));
    return kBadUsage;
  }
  const std::optional<Arguments>& arguments = *parsed;
  if (!arguments) return EXIT_SUCCESS;
  const absl::StatusOr<Client> client = Client::Connect(arguments->client);
  const absl::Status status =
      client.ok() ? arguments->command(*client, *arguments) : client.status();
  if (status.ok()) return EXIT_SUCCESS;
  PrintMessage(MessageOf(status) + HintFor(status, arguments->client));
  return EXIT_FAILURE;
}

}  // namespace
}  // namespace farpoint::cli

int main(int argc, char** argv) { return farpoint::cli::Main(argc, argv); }
