#include "server/cluster/broker.h"

#include <fmt/format.h>
#include <nats/nats.h>
#include <spdlog/spdlog.h>

#include <array>
#include <cstdlib>
#include <random>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/time/time.h"
#include "base/errors.h"
#include "server/cluster/broker_version.h"

namespace farpoint::cluster {
namespace {

constexpr int64_t kRequestMilliseconds = 2000;
// The library has no name for it. NOLINTNEXTLINE(bugprone-invalid-enum-default-initialization)
constexpr jsErrCode kNoError{};

absl::Status Check(natsStatus status) {
  if (status == NATS_OK) return absl::OkStatus();
  natsStatus last = NATS_OK;
  const char* detail = nats_GetLastError(&last);  // Such as "(js.c:12): no leader".
  std::string_view cause =
      last == status && detail != nullptr ? detail : natsStatus_GetText(status);
  if (const size_t place = cause.find("): ");
      cause.starts_with('(') && place != std::string_view::npos)
    cause.remove_prefix(place + 3);
  return Error(kLogUnavailable, fmt::format("NATS: {}", cause));
}

const char* OrNull(const std::string& text) { return text.empty() ? nullptr : text.c_str(); }

absl::Status SetAccess(natsOptions* nats, const BrokerOptions& options) {
  if (!options.user.empty())
    RETURN_IF_ERROR(
        Check(natsOptions_SetUserInfo(nats, options.user.c_str(), options.password.c_str())));
  if (!options.token.empty())
    RETURN_IF_ERROR(Check(natsOptions_SetToken(nats, options.token.c_str())));
  if (!options.credentials_file.empty())
    RETURN_IF_ERROR(Check(
        natsOptions_SetUserCredentialsFromFiles(nats, options.credentials_file.c_str(), nullptr)));
  if (options.tls_ca.empty() && options.tls_certificate.empty() &&
      !options.urls[0].starts_with("tls://"))
    return absl::OkStatus();
  RETURN_IF_ERROR(Check(natsOptions_SetSecure(nats, true)));
  // Unless it is told to, the library trusts no certificate authority.
  const char* authorities =
      options.tls_ca.empty() ? "/etc/ssl/certs/ca-certificates.crt" : options.tls_ca.c_str();
  RETURN_IF_ERROR(Check(natsOptions_LoadCATrustedCertificates(nats, authorities)));
  if (options.tls_certificate.empty()) return absl::OkStatus();
  return Check(natsOptions_LoadCertificatesChain(nats, options.tls_certificate.c_str(),
                                                 OrNull(options.tls_key)));
}

void CheckVersion(natsConnection* connection) {
  std::array<char, 2048> url{};
  if (natsConnection_GetConnectedUrl(connection, url.data(), url.size()) == NATS_OK)
    WarnOfOldBroker(url.data());
}

void OnConnected(natsConnection* connection, void* /*unused*/) {
  spdlog::info("connected to NATS");
  CheckVersion(connection);
}

void SetRecovery(natsOptions* nats) {
  natsOptions_SetMaxReconnect(nats, -1);
  natsOptions_SetReconnectWait(nats, 200);
  natsOptions_SetPingInterval(nats, 2000);
  natsOptions_SetFailRequestsOnDisconnect(nats, true);
  natsOptions_SetSendAsap(nats, true);
  natsOptions_SetWriteDeadline(nats, kRequestMilliseconds);
  natsOptions_SetDisconnectedCB(
      nats,
      [](natsConnection* connection, void*) {
        if (!natsConnection_IsClosed(connection)) spdlog::warn("lost the connection to NATS");
      },
      nullptr);
  natsOptions_SetReconnectedCB(
      nats, [](natsConnection*, void*) { spdlog::info("connected to NATS again"); }, nullptr);
  natsOptions_SetErrorHandler(
      nats,
      [](natsConnection*, natsSubscription*, natsStatus status, void*) {
        spdlog::warn("NATS: {}", natsStatus_GetText(status));
      },
      nullptr);
}

// Fails at once while the connection is down. The library would hold a request until it is back.
absl::Status CheckConnected(natsConnection* connection) {
  if (natsConnection_IsClosed(connection)) {
    const char* cause = nullptr;
    natsConnection_GetLastError(connection, &cause);
    return Error(kBrokerClosed,
                 fmt::format("NATS closed the connection for good ({}); restart this server",
                             cause == nullptr ? "" : cause));
  }
  return natsConnection_Status(connection) == NATS_CONN_STATUS_CONNECTED
             ? absl::OkStatus()
             : Error(kLogUnavailable, "NATS: no broker can be reached");
}

// The last value of a header, or null. A broker adds its own headers after those of the producer,
// which may have the same names.
const char* LastHeader(natsMsg* message, const char* name) {
  const char** values = nullptr;
  int count = 0;
  if (natsMsgHeader_Values(message, name, &values, &count) != NATS_OK) return nullptr;
  const char* last = values[count - 1];
  std::free(static_cast<void*>(values));  // NOLINT(*-no-malloc): as the library asks.
  return last;
}

// NATS 2.9 writes a time as Go prints it, and later versions by RFC 3339.
std::optional<int64_t> UnixNanosecondsOf(const char* text) {
  for (const char* format : {"%Y-%m-%d %H:%M:%E*S %z UTC", "%Y-%m-%d%ET%H:%M:%E*S%Ez"}) {
    if (absl::Time time; absl::ParseTime(format, text, &time, nullptr))
      return absl::ToUnixNanos(time);
  }
  return std::nullopt;
}

bool MeansFull(jsErrCode code, const absl::Status& failure) {
  return code == JSInsufficientResourcesErr || code == JSStorageResourcesExceededErr ||
         code == JSAccountResourcesExceededErr ||
         (code == JSStreamStoreFailedErr && (absl::StrContains(failure.message(), "exceeded") ||
                                             absl::StrContains(failure.message(), "no space")));
}

}  // namespace

// A consumer puts a message's number and time into its reply subject, which no producer can set.
Message::Message(natsMsg* message)
    : message_(message, natsMsg_Destroy), subject_(natsMsg_GetSubject(message)) {
  const char* reply = natsMsg_GetReply(message);
  jsMsgMetaData* metadata = nullptr;
  if (reply == nullptr || !absl::StartsWith(reply, "$JS.ACK.") ||
      natsMsg_GetMetaData(&metadata, message) != NATS_OK)
    return;
  sequence_ = metadata->Sequence.Stream;
  unix_nanoseconds_ = metadata->Timestamp;
  jsMsgMetaData_Destroy(metadata);
}

std::string_view Message::data() const {
  return {natsMsg_GetData(message_.get()),
          static_cast<size_t>(natsMsg_GetDataLength(message_.get()))};
}

absl::Status Message::Acknowledge() const {
  return Check(natsMsg_AckSync(message_.get(), nullptr, nullptr));
}

void Message::Postpone(std::chrono::milliseconds delay) const {
  natsMsg_NakWithDelay(message_.get(), delay.count(), nullptr);
}

Subscription::Subscription(natsSubscription* subscription, bool pulls)
    : subscription_(subscription, natsSubscription_Destroy), pulls_(pulls) {}

absl::StatusOr<std::optional<Message>> Subscription::Next(std::chrono::milliseconds timeout) const {
  natsMsg* message = nullptr;
  natsMsgList list{};
  const natsStatus status =
      pulls_ ? natsSubscription_Fetch(&list, subscription_.get(), 1, timeout.count(), nullptr)
             : natsSubscription_NextMsg(&message, subscription_.get(), timeout.count());
  if (list.Count > 0) message = std::exchange(list.Msgs[0], nullptr);
  natsMsgList_Destroy(&list);
  if (status != NATS_TIMEOUT) RETURN_IF_ERROR(Check(status));
  return message == nullptr ? std::nullopt : std::optional(Message(message));
}

absl::StatusOr<std::unique_ptr<Broker>> Broker::Connect(const BrokerOptions& options) {
  natsOptions* nats = nullptr;
  RETURN_IF_ERROR(Check(natsOptions_Create(&nats)));
  const std::shared_ptr<natsOptions> owner(nats, natsOptions_Destroy);
  std::vector<const char*> urls(options.urls.size());
  std::ranges::transform(options.urls, urls.begin(), OrNull);
  RETURN_IF_ERROR(Check(natsOptions_SetServers(nats, urls.data(), static_cast<int>(urls.size()))));
  natsOptions_SetName(nats, "farpointd");
  // Replies carry data. Under the usual prefix, any client that awaits replies could read them.
  RETURN_IF_ERROR(
      Check(natsOptions_SetCustomInboxPrefix(nats, (options.prefix + ".inbox").c_str())));
  RETURN_IF_ERROR(SetAccess(nats, options));
  SetRecovery(nats);

  natsConnection* connection = nullptr;
  natsStatus status = natsConnection_Connect(&connection, nats);
  if (status == NATS_NO_SERVER || status == NATS_TIMEOUT || status == NATS_SYS_ERROR) {
    spdlog::warn("{}; trying on", MessageOf(Check(status)));
    natsOptions_SetRetryOnFailedConnect(nats, true, OnConnected, nullptr);
    status = natsConnection_Connect(&connection, nats);
  }
  if (status != NATS_NOT_YET_CONNECTED) RETURN_IF_ERROR(Check(status));
  if (status == NATS_OK) CheckVersion(connection);
  std::unique_ptr<Broker> broker(new Broker(options));
  broker->connection_.reset(connection, natsConnection_Destroy);

  jsOptions js;
  jsOptions_Init(&js);
  js.Wait = kRequestMilliseconds;
  jsCtx* jetstream = nullptr;
  RETURN_IF_ERROR(Check(natsConnection_JetStream(&jetstream, connection, &js)));
  broker->jetstream_.reset(jetstream, jsCtx_Destroy);
  return broker;
}

std::string Broker::Subject(std::string_view name) const {
  return fmt::format("{}.{}", options_.prefix, name);
}

std::string Broker::StreamName(std::string_view name) const {
  return absl::AsciiStrToUpper(fmt::format("{}_{}", options_.prefix, name));
}

size_t Broker::MaxData() const {
  constexpr int64_t kHeaderRoom = 2048;
  return std::max(natsConnection_GetMaxPayload(connection_.get()), 2 * kHeaderRoom) - kHeaderRoom;
}

std::optional<uint64_t> Broker::ConnectionNumber() const {
  natsStatistics* statistics = nullptr;
  if (!CheckConnected(connection_.get()).ok() || natsStatistics_Create(&statistics) != NATS_OK)
    return std::nullopt;
  uint64_t reconnects = 0;
  natsConnection_GetStats(connection_.get(), statistics);
  natsStatistics_GetCounts(statistics, nullptr, nullptr, nullptr, nullptr, &reconnects);
  natsStatistics_Destroy(statistics);
  return reconnects;
}

absl::StatusOr<std::optional<StreamState>> Broker::Describe(const std::string& stream) const {
  RETURN_IF_ERROR(CheckConnected(connection_.get()));
  jsStreamInfo* info = nullptr;
  jsErrCode code = kNoError;
  const natsStatus status =
      js_GetStreamInfo(&info, jetstream_.get(), stream.c_str(), nullptr, &code);
  if (code == JSStreamNotFoundErr) return std::nullopt;
  RETURN_IF_ERROR(Check(status));
  const std::shared_ptr<jsStreamInfo> owner(info, jsStreamInfo_Destroy);
  // While there is no leader, another copy answers with what it happens to have.
  if (info->Config->Replicas > 1 && (info->Cluster == nullptr || info->Cluster->Leader == nullptr ||
                                     *info->Cluster->Leader == 0)) {
    return Error(kLogUnavailable, fmt::format("NATS: the stream {} has no leader", stream));
  }
  return StreamState{info->Config->Description == nullptr ? "" : info->Config->Description,
                     info->State.FirstSeq, info->State.LastSeq, info->State.LastTime,
                     info->State.Bytes};
}

absl::Status Broker::Create(const StreamSpec& spec) const {
  RETURN_IF_ERROR(CheckConnected(connection_.get()));
  const char* subject = spec.subject.c_str();
  jsStreamConfig config;
  jsStreamConfig_Init(&config);
  config.Name = spec.name.c_str();
  config.Description = spec.description.c_str();
  config.Subjects = &subject;
  config.SubjectsLen = 1;
  config.Retention = spec.work_queue ? js_WorkQueuePolicy : js_LimitsPolicy;
  config.Discard = js_DiscardNew;
  config.Storage = js_FileStorage;
  config.Replicas = options_.stream_replicas;
  config.AllowDirect = true;
  jsErrCode code = kNoError;
  const natsStatus status = js_AddStream(nullptr, jetstream_.get(), &config, nullptr, &code);
  return code == JSStreamNameExistErr ? absl::OkStatus() : Check(status);
}

absl::StatusOr<uint64_t> Broker::Append(const std::string& subject, std::string_view data,
                                        const std::string& id, const Headers& headers) const {
  RETURN_IF_ERROR(CheckConnected(connection_.get()));
  natsMsg* created = nullptr;
  RETURN_IF_ERROR(Check(natsMsg_Create(&created, subject.c_str(), nullptr, data.data(),
                                       static_cast<int>(data.size()))));
  const Message owner(created);
  for (const auto& [name, value] : headers)
    RETURN_IF_ERROR(Check(natsMsgHeader_Set(created, name.c_str(), value.c_str())));
  jsPubOptions options;
  jsPubOptions_Init(&options);
  options.MsgId = OrNull(id);
  jsPubAck* ack = nullptr;
  jsErrCode code = kNoError;
  const absl::Status status =
      Check(js_PublishMsg(&ack, jetstream_.get(), created, &options, &code));
  if (MeansFull(code, status))
    return Error(kLogFull, fmt::format("the brokers are full ({})", MessageOf(status)));
  RETURN_IF_ERROR(status);
  return std::shared_ptr<jsPubAck>(ack, jsPubAck_Destroy)->Sequence;
}

absl::StatusOr<std::optional<Message>> Broker::Read(const std::string& stream,
                                                    uint64_t sequence) const {
  RETURN_IF_ERROR(CheckConnected(connection_.get()));
  // Not by js_DirectGetMsg(), which would believe a producer's headers.
  natsMsg* reply = nullptr;
  RETURN_IF_ERROR(Check(natsConnection_RequestString(
      &reply, connection_.get(), ("$JS.API.DIRECT.GET." + stream).c_str(),
      fmt::format(R"({{"seq": {}}})", sequence).c_str(), kRequestMilliseconds)));
  Message message(reply);
  const char* subject = LastHeader(reply, "Nats-Subject");
  const char* stamp = LastHeader(reply, "Nats-Time-Stamp");
  const std::optional<int64_t> time = stamp == nullptr ? std::nullopt : UnixNanosecondsOf(stamp);
  if (subject == nullptr || !time) {
    const char* status = LastHeader(reply, "Status");
    if (status != nullptr && absl::StartsWith(status, "404")) return std::nullopt;
    return Error(kLogUnavailable,
                 fmt::format("NATS: cannot read message {} of {}", sequence, stream));
  }
  message.subject_ = subject;
  message.sequence_ = sequence;
  message.unix_nanoseconds_ = *time;
  return message;
}

absl::Status Broker::RemoveBefore(const std::string& stream, uint64_t sequence) const {
  jsOptions options;
  jsOptions_Init(&options);
  options.Stream.Purge.Sequence = sequence;
  return Check(js_PurgeStream(jetstream_.get(), stream.c_str(), &options, nullptr));
}

absl::StatusOr<Subscription> Broker::Pull(const std::string& stream,
                                          const std::string& subject) const {
  RETURN_IF_ERROR(CheckConnected(connection_.get()));
  jsConsumerConfig config;
  jsConsumerConfig_Init(&config);
  config.Durable = "farpointd";
  config.AckPolicy = js_AckExplicit;
  config.AckWait = std::chrono::nanoseconds(std::chrono::seconds(5)).count();
  config.MaxAckPending = 1;
  // Create the consumer first. One that a subscription creates is deleted when that ends.
  RETURN_IF_ERROR(
      Check(js_AddConsumer(nullptr, jetstream_.get(), stream.c_str(), &config, nullptr, nullptr)));
  jsSubOptions options;
  jsSubOptions_Init(&options);
  options.Stream = stream.c_str();
  options.Consumer = config.Durable;
  natsSubscription* subscription = nullptr;
  RETURN_IF_ERROR(Check(js_PullSubscribe(&subscription, jetstream_.get(), subject.c_str(),
                                         config.Durable, nullptr, &options, nullptr)));
  return Subscription(subscription, /*pulls=*/true);
}

void Broker::Announce(const std::string& subject, std::string_view data) const {
  natsConnection_Publish(connection_.get(), subject.c_str(), data.data(),
                         static_cast<int>(data.size()));
}

absl::StatusOr<Subscription> Broker::Listen(const std::string& subject) const {
  natsSubscription* subscription = nullptr;
  RETURN_IF_ERROR(
      Check(natsConnection_SubscribeSync(&subscription, connection_.get(), subject.c_str())));
  return Subscription(subscription, /*pulls=*/false);
}

absl::StatusOr<Message> Broker::Ask(const std::string& subject, std::string_view data) const {
  RETURN_IF_ERROR(CheckConnected(connection_.get()));
  natsMsg* reply = nullptr;
  RETURN_IF_ERROR(
      Check(natsConnection_Request(&reply, connection_.get(), subject.c_str(), data.data(),
                                   static_cast<int>(data.size()), 5 * kRequestMilliseconds)));
  return Message(reply);
}

absl::StatusOr<std::jthread> Broker::Serve(
    const std::string& subject, std::function<std::string(std::string_view)> answer) const {
  natsSubscription* subscribed = nullptr;
  RETURN_IF_ERROR(Check(natsConnection_QueueSubscribeSync(&subscribed, connection_.get(),
                                                          subject.c_str(), "farpointd")));
  return std::jthread([this, requests = Subscription(subscribed, /*pulls=*/false),
                       answer = std::move(answer)](const std::stop_token& stop) {
    while (!stop.stop_requested()) {
      const std::optional<Message> request =
          requests.Next(std::chrono::milliseconds(100)).value_or(std::nullopt);
      if (const char* reply = request ? natsMsg_GetReply(request->message_.get()) : nullptr)
        Announce(reply, answer(request->data()));
    }
  });
}

std::string NewToken() {
  std::random_device random;
  return fmt::format("{:08x}{:08x}{:08x}{:08x}", random(), random(), random(), random());
}

}  // namespace farpoint::cluster
