#include "server/daemon/settings.h"

#include <fmt/core.h>

#include <CLI/CLI.hpp>
#include <cstdlib>
#include <iostream>
#include <map>

#include "absl/strings/ascii.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "base/errors.h"
#include "base/files.h"
#include "server/daemon/machine.h"
#include "server/daemon/memory_limit.h"
#include "server/net/tls.h"

namespace farpoint {
namespace {

constexpr char kFooter[] =
    R"(Secrets come from files, or from FARPOINT_API_KEY, FARPOINT_READ_ONLY_API_KEY, FARPOINT_NATS_USER,
FARPOINT_NATS_PASSWORD and FARPOINT_NATS_TOKEN. No flag takes one, because other users of a machine
can read a command line.

Examples:
  farpointd --data-dir data --http 127.0.0.1:7448
  farpointd --data-dir data --listen 0.0.0.0:7447 --api-keys-file keys.txt \
            --tls-cert server.pem --tls-key server.key --backup-dir backups
  farpointd --data-dir new-data --restore-from backups
  farpointd --data-dir data --nats nats://a:4222,nats://b:4222,nats://c:4222)";

std::string VariableOf(const std::string& flag) {
  return "FARPOINT_" + absl::AsciiStrToUpper(absl::StrReplaceAll(flag, {{"-", "_"}}));
}

std::optional<std::string> Variable(const char* name) {
  const char* value = std::getenv(name);  // NOLINT(concurrency-mt-unsafe): no thread runs yet.
  return value == nullptr ? std::nullopt : std::optional<std::string>(value);
}

absl::Status WithFlag(const std::string& flag, const absl::Status& status) {
  return status.ok() ? status : Annotate(status, "--" + flag);
}

// Refuses what is meant as another place, and would be taken for the name of a new local folder.
absl::Status CheckFolder(const std::string& flag, const std::filesystem::path& folder) {
  const std::string first = folder.empty() ? "" : folder.begin()->string();
  if (first.ends_with(':') && first != folder.string()) {
    return InvalidField("--" + flag, Quote(folder.string()),
                        "that is a URL, and it must be a local folder; mount the storage there");
  }
  if (first != "~") return absl::OkStatus();
  return InvalidField("--" + flag, Quote(folder.string()),
                      "no shell has expanded its ~, so write the whole path");
}

class Parser {
 public:
  Parser() {
    app_.set_version_flag("--version", "farpointd " FARPOINT_VERSION);
    app_.footer(kFooter);
    app_.get_formatter()->column_width(36);
    AddServing();
    AddAccess();
    AddStorage();
    AddLimits();
    AddNats();
    AddLogging();
  }

  absl::StatusOr<std::optional<Settings>> Parse(int argc, const char* const* argv) {
    try {
      app_.parse(argc, argv);
    } catch (const CLI::Success& done) {
      app_.exit(done);
      return std::nullopt;
    } catch (const CLI::ParseError& error) {
      return Error(kInvalidField, fmt::format("{}; see farpointd --help", error.what()));
    }
    RETURN_IF_ERROR(CheckFolder("data-dir", settings_.catalog.store.data_dir));
    RETURN_IF_ERROR(CheckFolder("backup-dir", settings_.api.backup_dir));
    RETURN_IF_ERROR(CheckFolder("restore-from", settings_.restore_from));
    settings_.node.is_restored = !settings_.restore_from.empty();
    RETURN_IF_ERROR(ReadKeys());
    RETURN_IF_ERROR(CheckTls(settings_.grpc.tls));
    ASSIGN_OR_RETURN(settings_.grpc.endpoint, ReadEndpoint("listen", listen_));
    ShareMemory(max_memory_, settings_.catalog);
    settings_.grpc.max_message_size = settings_.api.limits.max_message_size;
    if (!http_.empty()) {
      HttpOptions& http = settings_.http.emplace(
          settings_.grpc,
          absl::StrSplit(absl::AsciiStrToLower(http_hosts_), ',', absl::SkipEmpty()));
      ASSIGN_OR_RETURN(http.port.endpoint, ReadEndpoint("http", http_));
    }
    if (!probes_.empty()) {
      const absl::StatusOr<Endpoint> endpoint = Endpoint::Parse(probes_);
      if (!endpoint.ok()) return Annotate(endpoint.status(), "--probes");
      settings_.probes = {
          .port = {.endpoint = *endpoint, .stall_timeout = settings_.grpc.stall_timeout},
          .serves_only_health = true};
    }
    RETURN_IF_ERROR(ReadNats());
    return std::move(settings_);
  }

 private:
  CLI::Option* Describe(CLI::Option* option) {
    return option->envname(VariableOf(option->get_single_name()))->group(group_);
  }

  CLI::Option* Add(const std::string& flag, auto& value, const std::string& help) {
    return Describe(app_.add_option("--" + flag, value, help));
  }
  CLI::Option* AddSwitch(const std::string& flag, bool& value, const std::string& help) {
    return Describe(app_.add_flag("--" + flag, value, help));
  }
  template <typename Number>
  CLI::Option* AddNumber(const std::string& flag, Number& value, double least, double most,
                         const std::string& help) {
    const auto check = [=](const std::string& text) {
      double number = 0;
      const bool fits =
          CLI::detail::lexical_cast(text, number) && number >= least && number <= most;
      return fits ? "" : fmt::format("{} is not a number from {} to {}", Quote(text), least, most);
    };
    return Add(flag, value, help)->check(check)->type_name("N")->capture_default_str();
  }
  void AddSize(const std::string& flag, size_t& bytes, double least, double most,
               const std::string& help) {
    AddNumber(flag, bytes, least, most, help)
        ->transform(CLI::AsSizeValue(false).description(""))
        ->type_name("SIZE")
        ->default_str(fmt::format("{}MiB", bytes >> 20));
  }
  void AddSeconds(const std::string& flag, std::chrono::milliseconds& duration, double seconds,
                  double least, const std::string& help) {
    const auto set = [&duration](double value) {
      duration = std::chrono::milliseconds(std::llround(value * 1000));
    };
    set(seconds);
    AddNumber(flag, seconds_[flag] = seconds, least, 1e7, help)
        ->type_name("SECONDS")
        ->each([set](const std::string& text) { set(std::stod(text)); });
  }

  void AddServing() {
    group_ = "Serving";
    Add("data-dir", settings_.catalog.store.data_dir,
        "The folder of the trees; made if it is missing")
        ->required()
        ->type_name("DIR");
    Add("listen", listen_, "The gRPC address")->type_name("HOST:PORT")->capture_default_str();
    Add("http", http_, "Also serve JSON, health, metrics and the viewer here")
        ->type_name("HOST:PORT");
    Add("http-hosts", http_hosts_, "The names by which HTTP callers without a key know the server")
        ->type_name("A,B");
    Add("probes", probes_, "Also serve just /healthz and /readyz here, never with TLS")
        ->type_name("HOST:PORT");
    AddNumber("threads", settings_.threads = UsableCores(), 1, 1024,
              "Threads that share the work of one large call");
    AddSeconds("shutdown-grace", settings_.shutdown_grace, 8, 0,
               "How long calls may finish after SIGTERM");
  }

  void AddAccess() {
    group_ = "Access";
    TlsSettings& tls = settings_.grpc.tls;
    Add("api-keys-file", keys_file_, "Lines of \"read-only KEY\" and \"read-write KEY\"")
        ->type_name("FILE");
    Add("tls-cert", tls.certificate, "The server's certificate chain, in PEM")->type_name("FILE");
    Add("tls-key", tls.key, "Its private key, in PEM")->type_name("FILE");
    Add("tls-client-ca", tls.client_ca, "Admit only callers with a certificate from this CA")
        ->type_name("FILE");
    AddSwitch("allow-unauthenticated", allow_unauthenticated_,
              "Listen beyond loopback without keys or client certificates");
  }

  void AddStorage() {
    group_ = "Storage";
    AddSeconds("compact-after", settings_.catalog.idle_delay, 1, 0,
               "How long a tree goes unwritten before it is compacted");
    Add("backup-dir", settings_.api.backup_dir, "Where `farpoint backup` puts backups")
        ->type_name("DIR");
    AddNumber("backups-kept", settings_.api.backups_kept, 0, 1e6,
              "How many of the newest backups stay; 0 keeps all");
    CLI::Option* restore = Add("restore-from", settings_.restore_from,
                               "First fill an empty data folder from this backup folder")
                               ->type_name("DIR");
    Add("restore-id", settings_.restore_id, "The backup to restore; by default the newest")
        ->type_name("N")
        ->needs(restore);
    AddSwitch("salvage", settings_.catalog.store.salvage,
              "Open a store that lacks acknowledged writes, and keep what can still be read");
  }

  void AddLimits() {
    group_ = "Limits";
    Limits& limits = settings_.api.limits;
    AddSize("max-memory", max_memory_ = UsableMemory() / 4 * 3, 1 << 20, 1e18,
            "For the whole server; trees may fill nearly half");
    AddSize("max-message-size", limits.max_message_size, 1 << 10, 1 << 30, "Of one request");
    // The upper ends keep one row of a reply well inside a 4 MB message.
    AddNumber("max-dimension", limits.max_dimension, 1, 1 << 17, "Coordinates or bits of a point");
    AddNumber("max-string-length", limits.max_string_length, 1, 1 << 14,
              "Bytes of an id or a text");
    AddNumber("max-coordinate", limits.max_coordinate, 0, kMaxCoordinate,
              "Magnitude of a coordinate");
    AddNumber("max-k", limits.max_k, 1, 4e9, "Neighbors of one query, or points of a prefix");
    AddNumber("max-queries", limits.max_queries, 1, 4e9, "Queries in one call");
    AddNumber("max-results", limits.max_results, 1, 1e15, "Rows of one reply");
    AddNumber("max-trees", settings_.catalog.max_trees, 1, 1e7, "Trees on the server");
    AddNumber("max-calls", settings_.gate.max_calls, 1, 1e5, "Calls at one time");
    AddNumber("max-watches", settings_.gate.max_watches, 0, 1e7,
              "Open watches, beside those calls");
    AddSeconds("stall-timeout", settings_.grpc.stall_timeout, 60, 0.1,
               "How long a caller may leave a reply unread");
  }

  void AddNats() {
    group_ = "NATS";
    cluster::NodeOptions& node = settings_.node;
    CLI::Option* nats =
        Add("nats", log_urls_, "Be a replica of the log on these brokers")->type_name("URL,...");
    Add("ingest-from", ingest_urls_, "Write the points that are published on these brokers")
        ->type_name("URL,...");
    Add("nats-prefix", node.broker.prefix, "Begins the subjects and streams")
        ->type_name("WORD")
        ->capture_default_str();
    AddNumber("nats-copies", node.broker.stream_replicas = 0, 0, 5,
              "Brokers that hold a new stream; 0 is 3 with three URLs, or else 1");
    Add("nats-credentials", node.broker.credentials_file, "A .creds file")
        ->type_name("FILE")
        ->check(CLI::ExistingFile.description(""));
    Add("nats-tls-ca", node.broker.tls_ca, "Use TLS, and trust this authority")->type_name("FILE");
    Add("nats-tls-cert", node.broker.tls_certificate, "A certificate for the brokers")
        ->type_name("FILE")
        ->needs(Add("nats-tls-key", node.broker.tls_key, "Its private key")->type_name("FILE"));
    AddNumber("log-messages-kept", node.log_messages_kept, 0, 1e15,
              "Messages that stay in the log behind a backup");
    AddSize("max-log-size", node.max_log_size, 0, 1e18,
            "Where the log is trimmed; 0 is the size of the store, and at least 16MiB");
    AddSwitch("leave-cluster", node.leave, "Make a replica's data folder a store of its own")
        ->excludes(nats);
  }

  absl::Status ReadNats() {
    cluster::NodeOptions& node = settings_.node;
    node.replicate = !log_urls_.empty();
    node.ingest = !ingest_urls_.empty();
    if (node.replicate && node.ingest && log_urls_ != ingest_urls_)
      return Error(kInvalidField, "--nats and --ingest-from must name the same brokers");
    cluster::BrokerOptions& broker = node.broker;
    broker.urls = absl::StrSplit(node.replicate ? log_urls_ : ingest_urls_, ',', absl::SkipEmpty());
    if ((node.replicate || node.ingest) && broker.urls.empty())
      return Error(kInvalidField,
                   "--nats and --ingest-from take URLs, such as nats://127.0.0.1:4222");
    if (broker.stream_replicas == 0) broker.stream_replicas = broker.urls.size() >= 3 ? 3 : 1;
    if (broker.prefix.empty() ||
        broker.prefix.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789-") !=
            std::string::npos) {
      return InvalidField("--nats-prefix", Quote(broker.prefix),
                          "it must be small letters, digits and '-'");
    }
    broker.user = Variable("FARPOINT_NATS_USER").value_or("");
    broker.password = Variable("FARPOINT_NATS_PASSWORD").value_or("");
    broker.token = Variable("FARPOINT_NATS_TOKEN").value_or("");
    return absl::OkStatus();
  }

  void AddLogging() {
    group_ = "Logs";
    Add("log-level", settings_.log.level, "debug, info, warn or error")
        ->type_name("LEVEL")
        ->capture_default_str()
        ->check(CLI::IsMember({"debug", "info", "warn", "error"}).description(""));
    Add("log-format", settings_.log.format, "text or json")
        ->type_name("FORMAT")
        ->capture_default_str()
        ->check(CLI::IsMember({"text", "json"}).description(""));
    AddSeconds("slow-call", settings_.gate.slow_call, 1, 0, "Log the calls that take this long");
  }

  absl::Status ReadKeys() {
    Keyring& keys = settings_.gate.keys;
    for (const auto& [variable, permission] : {std::pair{"FARPOINT_API_KEY", Permission::kWrite},
                                               {"FARPOINT_READ_ONLY_API_KEY", Permission::kRead}}) {
      const std::optional<std::string> key = Variable(variable);
      if (!key) continue;
      if (const absl::Status status = keys.Add(*key, permission); !status.ok())
        return Annotate(status, variable);
    }
    if (keys_file_.empty()) return absl::OkStatus();
    const absl::StatusOr<std::string> text = ReadFile(keys_file_);
    return WithFlag("api-keys-file", text.ok() ? keys.AddLines(*text) : text.status());
  }

  absl::StatusOr<Endpoint> ReadEndpoint(const std::string& flag, const std::string& text) const {
    absl::StatusOr<Endpoint> endpoint = Endpoint::Parse(text);
    RETURN_IF_ERROR(WithFlag(flag, endpoint.status()));
    const absl::StatusOr<bool> loopback = endpoint->IsLoopback();
    RETURN_IF_ERROR(WithFlag(flag, loopback.status()));
    if (*loopback || allow_unauthenticated_ || !settings_.gate.keys.empty() ||
        !settings_.grpc.tls.client_ca.empty())
      return endpoint;
    return Error(
        kInvalidField,
        fmt::format("--{} {} would let other machines in without a check; set FARPOINT_API_KEY, "
                    "--api-keys-file or --tls-client-ca, or pass --allow-unauthenticated",
                    flag, text));
  }

  CLI::App app_{"The Farpoint server: exact proximity search on live data.", "farpointd"};
  std::string group_;
  Settings settings_;
  std::map<std::string, double> seconds_;
  size_t max_memory_ = 0;
  std::string listen_ = "127.0.0.1:7447";
  std::string keys_file_;
  std::string http_;
  std::string http_hosts_;
  std::string probes_;
  std::string log_urls_;
  std::string ingest_urls_;
  bool allow_unauthenticated_ = false;
};

}  // namespace

absl::StatusOr<std::optional<Settings>> ReadSettings(int argc, const char* const* argv) {
  return Parser().Parse(argc, argv);
}

}  // namespace farpoint
