#include "client/client.h"

#include <grpcpp/generic/generic_stub.h>

#include <future>

#include "client/connection.h"
#include "client/request_id.h"
#include "proto/api_level.h"
#include "proto/chunks.h"
#include "wire.pb.h"

namespace farpoint {
namespace {

using Stub = v1::FarpointService::Stub;

template <typename Request, typename Response>
using UnaryMethod = grpc::Status (Stub::*)(grpc::ClientContext*, const Request&, Response*);
template <typename Request, typename Response>
using StreamedMethod = std::unique_ptr<grpc::ClientReader<Response>> (Stub::*)(grpc::ClientContext*,
                                                                               const Request&);

template <typename Request, typename Response>
absl::StatusOr<Response> Call(Connection& connection, UnaryMethod<Request, Response> method,
                              const Request& given) {
  std::optional<Request> with_id;
  std::optional<RequestId> id;
  if constexpr (requires { given.request_id(); }) {
    if (given.request_id().empty()) with_id.emplace(given).set_request_id(id.emplace().text());
  }
  const Request& request = with_id ? *with_id : given;
  Attempts attempts(connection, connection.options().timeout);
  Response response;
  const auto attempt = [&] {
    if (grpc::Status known = attempts.Require(ApiLevelOf(request)); !known.ok()) return known;
    return (attempts.stub().*method)(attempts.NewContext().get(), request, &response);
  };
  while (attempts.Retry(attempt())) response.Clear();
  RETURN_IF_ERROR(attempts.status());
  return response;
}

// Fails if a chunk shows that its server ignored a field of the request, since it does not know it.
absl::Status CheckUnderstood(const auto& request, const auto& chunk) {
  if constexpr (requires { chunk.matched_seed_count(); }) {
    if (request.options().has_seed_filter() && !chunk.has_matched_seed_count())
      return Error(kServerTooOld, "the server is too old to take seeds from a filter; upgrade it");
  }
  return absl::OkStatus();
}

// Makes a streamed call, with retries, and passes each chunk to `on_chunk`. If an attempt fails
// after a chunk has arrived, it is retried only if `prepare_restart` returns true.
template <typename Request, typename Response>
absl::Status Stream(Connection& connection, StreamedMethod<Request, Response> method,
                    const Request& request, const auto& on_chunk, const auto& prepare_restart) {
  for (Attempts attempts(connection, connection.options().timeout);;) {
    if (const grpc::Status known = attempts.Require(ApiLevelOf(request)); !known.ok()) {
      if (attempts.Retry(known)) continue;
      return attempts.status();
    }
    const std::unique_ptr<grpc::ClientContext> context = attempts.NewContext();
    const auto reader = (attempts.stub().*method)(context.get(), request);
    absl::Status callback_status;
    bool started = false;
    for (Response chunk; reader->Read(&chunk); started = true) {
      callback_status.Update(CheckUnderstood(request, chunk));
      if (callback_status.ok()) callback_status = on_chunk(chunk);
      if (!callback_status.ok()) context->TryCancel();
    }
    const grpc::Status outcome = reader->Finish();
    RETURN_IF_ERROR(callback_status);
    if (!attempts.Retry(outcome) || (started && !prepare_restart())) return attempts.status();
  }
}

template <typename Request, typename Response>
absl::StatusOr<Response> Call(Connection& connection, StreamedMethod<Request, Response> method,
                              const Request& request) {
  std::optional<Response> whole;
  const auto join = [&](Response& chunk) {
    whole ? JoinChunk(chunk, *whole) : whole.emplace().Swap(&chunk);
    return absl::OkStatus();
  };
  RETURN_IF_ERROR(Stream(connection, method, request, join, [&] {
    whole.reset();
    return true;
  }));
  if (whole) JoinTags(*whole);
  return std::move(whole).value_or(Response());
}

}  // namespace

absl::StatusOr<Client> Client::Connect(const ClientOptions& options) {
  ASSIGN_OR_RETURN(std::shared_ptr<Connection> connection, Connection::Open(options));
  return Client(std::move(connection));
}

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are names.
#define FARPOINT_UNARY(Name)                                                                \
  absl::StatusOr<v1::Name##Response> Client::Name(const v1::Name##Request& request) const { \
    return Call(*connection_, &Stub::Name, request);                                        \
  }
#define FARPOINT_STREAMED(Name)                                                        \
  FARPOINT_UNARY(Name)                                                                 \
  absl::Status Client::Name(const v1::Name##Request& request,                          \
                            const OnChunk<v1::Name##Response>& on_chunk) const {       \
    return Stream(*connection_, &Stub::Name, request, on_chunk, [] { return false; }); \
  }                                                                                    \
  absl::Status Client::Name(const v1::Name##Request& request,                          \
                            const OnChunk<v1::Name##Response>& on_chunk,               \
                            const MayRestart& may_restart) const {                     \
    return Stream(*connection_, &Stub::Name, request, on_chunk, may_restart);          \
  }
FARPOINT_API_METHODS(FARPOINT_UNARY, FARPOINT_STREAMED)
// NOLINTEND(bugprone-macro-parentheses)

Upload Client::StartUpload(Upload::OnAck on_ack, const UploadOptions& options) const {
  return {connection_, std::move(on_ack), options};
}

absl::StatusOr<bool> Client::IsServing() const {
  constexpr int kServing = 1;
  absl::StatusOr<bool> serving = absl::UnknownError("");
  for (Connection::Server& server : connection_->servers()) {
    grpc::ClientContext context;
    context.set_deadline(Connection::Clock::now() +
                         connection_->options().timeout.value_or(std::chrono::seconds(10)));
    const wire::HealthCheckRequest request;
    wire::HealthCheckResponse response;
    const auto done = std::make_shared<std::promise<grpc::Status>>();
    const std::shared_ptr<const Link> link = server.link();
    grpc::TemplatedGenericStub<wire::HealthCheckRequest, wire::HealthCheckResponse>(link->channel())
        .UnaryCall(&context, "/grpc.health.v1.Health/Check", {}, &request, &response,
                   [done](const grpc::Status& outcome) { done->set_value(outcome); });
    const grpc::Status outcome = done->get_future().get();
    const absl::Status status = ToClientStatus(outcome, server.address);
    if (status.ok() && response.status() == kServing) return true;
    server.Replace(link, outcome);
    if (status.ok()) serving = false;
    if (!serving.ok()) serving = status;
  }
  return serving;
}

}  // namespace farpoint
