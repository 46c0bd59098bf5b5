// Serves the Api as farpoint.v1.FarpointService, apart from the methods of async_service.h.
#include "base/errors.h"
#include "server/api/api.h"
#include "server/grpc/raw_messages.h"
#include "server/grpc/services.h"

namespace farpoint {
namespace {

template <typename Request, typename Response>
absl::Status Answer(const Api& api, UnaryHandler<Request, Response> handler, const Call& call,
                    const Request& request, RawService::Send send) {
  ASSIGN_OR_RETURN(const Response response, (api.*handler)(call, request));
  return send(response, /*last=*/true);
}

template <typename Request, typename Response>
absl::Status Answer(const Api& api, StreamHandler<Request, Response> handler, const Call& call,
                    const Request& request, RawService::Send send) {
  return (api.*handler)(call, request, send);
}

// Admits the caller, parses the request, and has `handler` answer it.
template <typename Request>
RawService::Handler Gated(Gate& gate, const char* name, auto handler) {
  return [&gate, method = MethodNamed(name), handler](const GrpcCall& grpc, grpc::ByteBuffer& bytes,
                                                      RawService::Send send) -> absl::Status {
    ASSIGN_OR_RETURN(const Gate::Permit permit, grpc.Admit(gate, method));
    const size_t size = bytes.Length();
    Request request;
    ASSIGN_OR_RETURN(const Reservation room, ParseRequest(permit, bytes, request));
    return permit.Serve(request, size, [&](const Api& api) {
      return Answer(api, handler, grpc.call(), request, send);
    });
  };
}

class FarpointService final : public AsyncService {
 public:
  explicit FarpointService(Gate& gate) {
// Each method is served by the handler of the same name.
#define FARPOINT_ADD(Name, type) \
  Add(FARPOINT_PATH(Name), type, Gated<v1::Name##Request>(gate, #Name, &Api::Name));
#define FARPOINT_UNARY(Name) FARPOINT_ADD(Name, Type::NORMAL_RPC)
#define FARPOINT_STREAMED(Name) FARPOINT_ADD(Name, Type::SERVER_STREAMING)
    FARPOINT_TREE_AND_READ_METHODS(FARPOINT_UNARY, FARPOINT_STREAMED)
  }
};

}  // namespace

std::unique_ptr<AsyncService> NewFarpointService(Gate& gate) {
  return std::make_unique<FarpointService>(gate);
}

}  // namespace farpoint
