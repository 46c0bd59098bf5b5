// Serves the Api as farpoint.v1.FarpointService, apart from the methods of async_service.h.
#include "base/errors.h"
#include "server/api/api.h"
#include "server/grpc/call.h"
#include "server/grpc/raw_messages.h"
#include "server/grpc/services.h"

namespace farpoint {
namespace {

class FarpointService final : public AsyncService {
 public:
  FarpointService(Gate& gate, Watchdog& watchdog) : gate_(gate), watchdog_(watchdog) {
// Each method is served by the handler of the same name.
#define FARPOINT_UNARY(Name) \
  AddUnary<v1::Name##Response>(FARPOINT_PATH(Name), Bind(#Name, &Api::Name));
#define FARPOINT_STREAMED(Name) \
  AddStreamed<v1::Name##Response>(FARPOINT_PATH(Name), Bind(#Name, &Api::Name));
    FARPOINT_TREE_AND_READ_METHODS(FARPOINT_UNARY, FARPOINT_STREAMED)
  }

 private:
  template <typename Handler>
  struct Bound {
    FarpointService* service;
    Method method;
    Handler handler;

    grpc::Status operator()(grpc::ServerContext& context, grpc::ByteBuffer& bytes,
                            auto& reply) const {
      return service->Serve(method, context, bytes, reply, handler);
    }
  };
  template <typename Handler>
  Bound<Handler> Bind(const char* name, Handler handler) {
    return {this, MethodNamed(name), handler};
  }

  // Admits the caller, parses the request, and has `handle` answer it.
  grpc::Status Run(const Method& method, grpc::ServerContext& context, grpc::ByteBuffer& bytes,
                   google::protobuf::Message& request,
                   absl::FunctionRef<absl::Status(const Api&, const Call&)> handle) {
    GrpcCall grpc(context);
    return grpc.Run(gate_, method, [&](const Gate::Permit& permit) -> absl::Status {
      ASSIGN_OR_RETURN(const Reservation room, ParseRequest(permit, bytes, request));
      return permit.Serve(request, [&](const Api& api) { return handle(api, grpc.call()); });
    });
  }

  absl::Status Write(grpc::ServerContext& context, absl::FunctionRef<bool()> write) {
    return watchdog_.Run(write, [&] { context.TryCancel(); }) ? absl::OkStatus() : CallerLeft();
  }

  template <typename Request, typename Response>
  grpc::Status Serve(const Method& method, grpc::ServerContext& context, grpc::ByteBuffer& bytes,
                     Response& response, UnaryHandler<Request, Response> handler) {
    Request request;
    return Run(method, context, bytes, request,
               [&](const Api& api, const Call& call) -> absl::Status {
                 ASSIGN_OR_RETURN(response, (api.*handler)(call, request));
                 return absl::OkStatus();
               });
  }

  template <typename Request, typename Response>
  grpc::Status Serve(const Method& method, grpc::ServerContext& context, grpc::ByteBuffer& bytes,
                     grpc::ServerWriter<Response>& writer,
                     StreamHandler<Request, Response> handler) {
    const auto send = [&](const Response& chunk, bool last) {
      if (!last) return Write(context, [&] { return writer.Write(chunk); });
      // Send the last chunk together with the status, so a short reply costs no more than a unary
      // one.
      writer.WriteLast(chunk, grpc::WriteOptions());
      return absl::OkStatus();
    };
    Request request;
    return Run(method, context, bytes, request, [&](const Api& api, const Call& call) {
      return (api.*handler)(call, request, send);
    });
  }

  Gate& gate_;
  Watchdog& watchdog_;
};

}  // namespace

std::unique_ptr<AsyncService> NewFarpointService(Gate& gate, Watchdog& watchdog) {
  return std::make_unique<FarpointService>(gate, watchdog);
}

}  // namespace farpoint
