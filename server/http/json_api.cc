#include "server/http/json_api.h"

#include <nlohmann/json.hpp>

#include "proto/chunks.h"
#include "server/api/api.h"
#include "server/api/json.h"
#include "server/api/parsed_size.h"

namespace farpoint {
namespace {

template <typename Request, typename Response>
absl::StatusOr<Response> WholeReply(const Api& api, UnaryHandler<Request, Response> handler,
                                    const Call& call, const Request& request) {
  return (api.*handler)(call, request);
}

template <typename Request, typename Response>
absl::StatusOr<Response> WholeReply(const Api& api, StreamHandler<Request, Response> handler,
                                    const Call& call, const Request& request) {
  constexpr size_t kGrowthAsJson = 8;
  Response whole;
  size_t bytes = 0;
  std::vector<Reservation> reservations;
  RETURN_IF_ERROR((
      api.*handler)(call, request, [&](const Response& chunk, bool /*last*/) -> absl::Status {
    const size_t size = chunk.ByteSizeLong();
    RETURN_IF_ERROR(CheckLimit("over HTTP, which does not stream, the size of the reply",
                               bytes += size, "max-message-size", api.limits().max_message_size));
    if (bytes > kSmallMessageBytes) {
      ASSIGN_OR_RETURN(reservations.emplace_back(),
                       api.catalog().memory().Reserve(kGrowthAsJson * size));
    }
    JoinChunk(chunk, whole);
    return absl::OkStatus();
  }));
  JoinTags(whole);
  return whole;
}

template <typename Request>
std::pair<std::string, JsonMethod> JsonMethodOf(const std::string& name, auto handler) {
  const auto serve = [handler](const Gate::Permit& permit, const Call& call, std::string_view body,
                               Reservation& memory) -> absl::StatusOr<std::string> {
    Request request;
    ASSIGN_OR_RETURN(const Reservation room, ParseJsonRequest(permit, body, request));
    std::string reply;
    RETURN_IF_ERROR(
        permit.Serve(request, request.ByteSizeLong(), [&](const Api& api) -> absl::Status {
          ASSIGN_OR_RETURN(const auto response, WholeReply(api, handler, call, request));
          reply = ToJson(response) + '\n';
          memory = api.catalog().memory().Hold(reply.capacity());
          return absl::OkStatus();
        }));
    return reply;
  };
  return {name, {MethodNamed(name), serve}};
}

}  // namespace

const std::map<std::string, JsonMethod>& JsonMethods() {
#define FARPOINT_JSON_METHOD(Name) JsonMethodOf<v1::Name##Request>(#Name, &Api::Name),
  static const std::map<std::string, JsonMethod> kMethods{
      FARPOINT_API_METHODS(FARPOINT_JSON_METHOD, FARPOINT_JSON_METHOD)};
  return kMethods;
}

absl::StatusOr<Reservation> ParseJsonRequest(const Gate::Permit& permit, std::string_view body,
                                             google::protobuf::Message& request) {
  return permit.Parse(
      body.size(), [&] { return ParsedJsonBytes(body); },
      [&](auto& message) { return body.empty() ? absl::OkStatus() : FromJson(body, message); },
      request);
}

std::string ErrorJson(const absl::Status& status) {
  const nlohmann::ordered_json error{{"code", absl::StatusCodeToString(status.code())},
                                     {"reason", ReasonOf(status)},
                                     {"message", MessageOf(status)},
                                     {"metadata", MetadataOf(status)}};
  return nlohmann::ordered_json{{"error", error}}.dump(-1, ' ', false,
                                                       nlohmann::json::error_handler_t::replace);
}

int HttpStatusOf(const absl::Status& status) {
  switch (status.code()) {
    case absl::StatusCode::kInvalidArgument:
    case absl::StatusCode::kFailedPrecondition:
      return 400;
    case absl::StatusCode::kUnauthenticated:
      return 401;
    case absl::StatusCode::kPermissionDenied:
      return 403;
    case absl::StatusCode::kNotFound:
    case absl::StatusCode::kUnimplemented:
      return 404;
    case absl::StatusCode::kAlreadyExists:
      return 409;
    case absl::StatusCode::kResourceExhausted:
      return 429;
    case absl::StatusCode::kCancelled:
    case absl::StatusCode::kUnavailable:
      return 503;
    case absl::StatusCode::kDeadlineExceeded:
      return 504;
    default:
      return 500;
  }
}

}  // namespace farpoint
