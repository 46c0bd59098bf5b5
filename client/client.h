// The C++ client. Its requests and replies are the messages of proto/farpoint/v1, and its errors
// those of base/reasons.h.
#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <optional>
#include <stop_token>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "base/reasons.h"
#include "client/buffered_writer.h"
#include "client/columns.h"
#include "client/upload.h"
#include "farpoint/v1/operations.pb.h"
#include "farpoint/v1/points.pb.h"
#include "farpoint/v1/queries.pb.h"
#include "farpoint/v1/trees.pb.h"
#include "farpoint/v1/watch.pb.h"
#include "proto/methods.h"

namespace farpoint {

// Paths of PEM files.
struct ClientTls {
  std::string ca;           // By default, the system's authorities.
  std::string certificate;  // With `key`, for a server that asks callers for one.
  std::string key;
};

struct ClientOptions {
  // HOST:PORT of a server, or of each of its replicas. A call that fails moves on to the next.
  std::vector<std::string> servers{"127.0.0.1:7447"};
  std::string api_key;
  std::optional<ClientTls> tls;
  // The time limit of a whole call, with its retries. By default there is none.
  std::optional<std::chrono::milliseconds> timeout;
  // How long a call keeps trying while the servers are unavailable or busy.
  std::chrono::milliseconds retry_for = std::chrono::seconds(30);
  // A shorter limit on retrying that holds until a server first answers, so that a wrong address
  // fails quickly.
  std::chrono::milliseconds connect_for = std::chrono::seconds(2);
};

// Takes one chunk of a streamed reply. An error ends the call.
template <typename Response>
using OnChunk = std::function<absl::Status(const Response&)>;
// Says whether a streamed call that failed midway may start again from its first chunk.
using MayRestart = std::function<bool()>;

class Connection;

// A client of one server, or of its replicas. Thread-safe, and cheap to copy: copies share their
// connections.
//
// A write without a request id gets one, so a retry never applies it twice. A request
// with a field that its server does not know fails with SERVER_TOO_OLD, and is not sent.
class Client {
 public:
  // Makes a client without contacting a server, so it fails only on bad options. The first call
  // makes the connection.
  static absl::StatusOr<Client> Connect(const ClientOptions& options = {});

  // Every method of service.proto, such as
  //
  //   absl::StatusOr<v1::NearestResponse> Nearest(const v1::NearestRequest& request) const;
  //
  // A streamed reply is joined into one message, with one column for each tag. To read it in
  // bounded memory, pass an OnChunk as well; once a chunk has arrived, that call is retried only if
  // a MayRestart allows it.
  // NOLINTBEGIN(bugprone-macro-parentheses): the arguments are names.
#define FARPOINT_UNARY(Name) \
  absl::StatusOr<v1::Name##Response> Name(const v1::Name##Request& request) const;
#define FARPOINT_STREAMED(Name)                                                                    \
  FARPOINT_UNARY(Name)                                                                             \
  absl::Status Name(const v1::Name##Request& request, const OnChunk<v1::Name##Response>& on_chunk) \
      const;                                                                                       \
  absl::Status Name(const v1::Name##Request& request, const OnChunk<v1::Name##Response>& on_chunk, \
                    const MayRestart& may_restart) const;
  FARPOINT_API_METHODS(FARPOINT_UNARY, FARPOINT_STREAMED)
#undef FARPOINT_UNARY
#undef FARPOINT_STREAMED
  // NOLINTEND(bugprone-macro-parentheses)

  // Starts a stream of writes, by StreamUpsertPoints. `on_ack` gets the reply to each batch, in
  // order. The timeout does not apply to it.
  Upload StartUpload(Upload::OnAck on_ack = nullptr, const UploadOptions& options = {}) const;

  // Passes the answer to a standing query to `on_change`, and then each change of it, whole. It
  // returns once that fails, the query fails, or `stop` is requested, which is no error. The
  // timeout does not apply to it.
  //
  // If the stream breaks, it connects again, and reports all that changed meanwhile as one change.
  absl::Status Watch(const v1::WatchRequest& request, const OnChunk<v1::WatchResponse>& on_change,
                     const std::stop_token& stop = {}) const;

  // Whether a server is serving. It asks each once, and fails if none answers.
  absl::StatusOr<bool> IsServing() const;

 private:
  explicit Client(std::shared_ptr<Connection> connection) : connection_(std::move(connection)) {}

  std::shared_ptr<Connection> connection_;
};

}  // namespace farpoint
