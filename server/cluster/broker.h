// NATS and JetStream, as far as Farpoint uses them, with absl::Status for errors.
#pragma once

#include <chrono>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <thread>
#include <vector>

#include "absl/status/statusor.h"

struct __natsConnection;
struct __natsMsg;
struct __natsSubscription;
struct __jsCtx;

namespace farpoint::cluster {

struct BrokerOptions {
  std::vector<std::string> urls;
  // Begins every subject and, in capitals, every stream's name.
  std::string prefix = "farpoint";
  // Of each stream that this server creates.
  int stream_replicas = 1;
  std::string user;
  std::string password;
  std::string token;
  std::string credentials_file;
  std::string tls_ca;
  std::string tls_certificate;
  std::string tls_key;
};

struct StreamSpec {
  std::string name;
  std::string subject;
  std::string description;
  bool work_queue = false;  // Whether an acknowledged message goes.
};

struct StreamState {
  std::string description;
  uint64_t first = 0;
  uint64_t last = 0;
  int64_t last_unix_nanoseconds = 0;
};

using Headers = std::map<std::string, std::string>;

class Message {
 public:
  explicit Message(__natsMsg* message);

  std::string_view subject() const;
  std::string_view data() const;
  // Of a message from a stream.
  uint64_t sequence() const;
  int64_t unix_nanoseconds() const;

  // Of a message from a consumer.
  absl::Status Acknowledge() const;
  void Postpone(std::chrono::milliseconds delay) const;

 private:
  friend class Broker;
  std::shared_ptr<__natsMsg> message_;
};

// One thread may use it at a time.
class Subscription {
 public:
  Subscription(__natsSubscription* subscription, bool pulls);

  // Empty after the timeout.
  absl::StatusOr<std::optional<Message>> Next(std::chrono::milliseconds timeout) const;

 private:
  std::shared_ptr<__natsSubscription> subscription_;
  bool pulls_;
};

// One connection, which mends itself. While it is down, calls fail at once with LOG_UNAVAILABLE.
// Thread-safe.
class Broker {
 public:
  // It fails if a broker refuses the credentials or TLS, but not if none is up yet.
  static absl::StatusOr<std::unique_ptr<Broker>> Connect(const BrokerOptions& options);

  // "farpoint.log" and "FARPOINT_LOG", from "log".
  std::string Subject(std::string_view name) const;
  std::string StreamName(std::string_view name) const;
  // The most bytes of data that fit into one message beside its headers.
  size_t MaxData() const;

  // From the stream's leader. Empty if there is no such stream.
  absl::StatusOr<std::optional<StreamState>> Describe(const std::string& stream) const;
  // It is no error if another has just created a stream of the name.
  absl::Status Create(const StreamSpec& spec) const;
  // Returns the sequence number. The broker drops a message whose `id` it had a moment ago.
  absl::StatusOr<uint64_t> Append(const std::string& subject, std::string_view data,
                                  const std::string& id, const Headers& headers = {}) const;
  // From any copy of the stream, so it can be empty for a message that was only just appended.
  absl::StatusOr<std::optional<Message>> Read(const std::string& stream, uint64_t sequence) const;
  absl::Status RemoveBefore(const std::string& stream, uint64_t sequence) const;
  // All who pull from a stream share one consumer, which hands out a message only once the one
  // before is acknowledged.
  absl::StatusOr<Subscription> Pull(const std::string& stream, const std::string& subject) const;

  // Without a stream, and so without any guarantee.
  void Announce(const std::string& subject, std::string_view data) const;
  absl::StatusOr<Subscription> Listen(const std::string& subject) const;
  absl::StatusOr<Message> Ask(const std::string& subject, std::string_view data) const;
  // Answers on a thread of its own. Of all who serve a subject, one gets each request.
  absl::StatusOr<std::jthread> Serve(const std::string& subject,
                                     std::function<std::string(std::string_view)> answer) const;

 private:
  explicit Broker(BrokerOptions options) : options_(std::move(options)) {}

  BrokerOptions options_;
  std::shared_ptr<__natsConnection> connection_;
  std::shared_ptr<__jsCtx> jetstream_;
};

// 128 random bits in hexadecimal.
std::string NewToken();

}  // namespace farpoint::cluster
