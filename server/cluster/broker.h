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
#include "base/reasons.h"

struct __natsConnection;
struct __natsMsg;
struct __natsSubscription;
struct __jsCtx;

namespace farpoint::cluster {

struct BrokerOptions {
  std::vector<std::string> urls;
  // Begins every subject and, in capitals, every stream's name.
  std::string prefix = "farpoint";
  // How many brokers keep a copy of each stream that this server creates.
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
  bool work_queue = false;  // Whether a message is removed once it is acknowledged.
};

struct StreamState {
  std::string description;
  uint64_t first = 0;
  uint64_t last = 0;
  int64_t last_unix_nanoseconds = 0;
  uint64_t bytes = 0;
};

using Headers = std::map<std::string, std::string>;

class Message {
 public:
  explicit Message(__natsMsg* message);

  std::string_view subject() const { return subject_; }
  std::string_view data() const;
  // Only for a message from a stream.
  uint64_t sequence() const { return sequence_; }
  int64_t unix_nanoseconds() const { return unix_nanoseconds_; }

  // Only for a message from a consumer.
  absl::Status Acknowledge() const;
  void Postpone(std::chrono::milliseconds delay) const;

 private:
  friend class Broker;
  std::shared_ptr<__natsMsg> message_;
  std::string_view subject_;  // Points into the message.
  uint64_t sequence_ = 0;
  int64_t unix_nanoseconds_ = 0;
};

// One thread may use it at a time.
class Subscription {
 public:
  Subscription(__natsSubscription* subscription, bool pulls);

  // Returns the next message, or nothing after the timeout.
  absl::StatusOr<std::optional<Message>> Next(std::chrono::milliseconds timeout) const;

 private:
  std::shared_ptr<__natsSubscription> subscription_;
  bool pulls_;
};

// The library has given up the connection, as it does when a broker refuses the credentials twice.
// Only a restart opens a new one. The API's callers see it as LOG_UNAVAILABLE.
inline constexpr Reason kBrokerClosed{absl::StatusCode::kUnavailable, "BROKER_CLOSED"};

// One connection, which reconnects by itself. While it is down, calls fail at once with
// LOG_UNAVAILABLE. Thread-safe.
class Broker {
 public:
  // Fails if a broker refuses the credentials or TLS, but not if none is up yet.
  static absl::StatusOr<std::unique_ptr<Broker>> Connect(const BrokerOptions& options);

  // "farpoint.log" and "FARPOINT_LOG", from "log".
  std::string Subject(std::string_view name) const;
  std::string StreamName(std::string_view name) const;
  // The most bytes of data that fit into one message beside its headers.
  size_t MaxData() const;

  // Names the present connection: it changes with each new one. Empty while there is none.
  std::optional<uint64_t> ConnectionNumber() const;

  // Asks the stream's leader for its state. Empty if there is no such stream.
  absl::StatusOr<std::optional<StreamState>> Describe(const std::string& stream) const;
  // Creates a stream. It is no error if another has just created a stream of the name.
  absl::Status Create(const StreamSpec& spec) const;
  // Returns the sequence number, or LOG_FULL if the brokers have no room. The broker drops a
  // message whose `id` it had a moment ago.
  absl::StatusOr<uint64_t> Append(const std::string& subject, std::string_view data,
                                  const std::string& id, const Headers& headers = {}) const;
  // Reads from any copy of the stream, so the result can be empty for a message that was only just
  // appended.
  absl::StatusOr<std::optional<Message>> Read(const std::string& stream, uint64_t sequence) const;
  absl::Status RemoveBefore(const std::string& stream, uint64_t sequence) const;
  // Subscribes to the one consumer that all servers share. It hands out a message only once the one
  // before is acknowledged.
  absl::StatusOr<Subscription> Pull(const std::string& stream, const std::string& subject) const;

  // Plain NATS messages, which are not stored and can be lost.
  void Announce(const std::string& subject, std::string_view data) const;
  absl::StatusOr<Subscription> Listen(const std::string& subject) const;
  absl::StatusOr<Message> Ask(const std::string& subject, std::string_view data) const;
  // Answers requests on a thread of its own. Of all who serve a subject, one gets each request.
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
