// Serves the Api as farpoint.v1.FarpointService.
#include "base/errors.h"
#include "farpoint/v1/service.grpc.pb.h"
#include "server/rpc/api.h"
#include "server/rpc/grpc_call.h"
#include "server/rpc/grpc_services.h"

namespace farpoint {
namespace {

absl::Status CallerLeft() { return absl::CancelledError("the caller left, or stopped reading"); }

class FarpointService final : public v1::FarpointService::Service {
 public:
  FarpointService(Gate& gate, StallWatch& stalls) : gate_(gate), stalls_(stalls) {}

// Overrides a method with the handler of the same name.
// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are names and types.
#define FARPOINT_METHOD(Name, Reply)                                                              \
  grpc::Status Name(grpc::ServerContext* context, const v1::Name##Request* request, Reply* reply) \
      override {                                                                                  \
    static const Method kMethod = MethodNamed(#Name);                                             \
    return Serve(kMethod, *context, *request, *reply, &Api::Name);                                \
  }
#define FARPOINT_UNARY(Name) FARPOINT_METHOD(Name, v1::Name##Response)
#define FARPOINT_STREAMED(Name) FARPOINT_METHOD(Name, grpc::ServerWriter<v1::Name##Response>)
  FARPOINT_API_METHODS(FARPOINT_UNARY, FARPOINT_STREAMED)
  // NOLINTEND(bugprone-macro-parentheses)

  grpc::Status StreamUpsertPoints(
      grpc::ServerContext* context,
      grpc::ServerReaderWriter<v1::StreamUpsertPointsResponse, v1::StreamUpsertPointsRequest>*
          stream) override {
    static const Method kMethod = MethodNamed("StreamUpsertPoints");
    GrpcCall grpc(*context);
    return grpc.Run(gate_, kMethod, [&](const Gate::Pass& pass) {
      for (v1::StreamUpsertPointsRequest request; stream->Read(&request);) {
        v1::StreamUpsertPointsResponse response;
        RETURN_IF_ERROR(pass.Serve(request.batch(), [&](const Api& api) -> absl::Status {
          ASSIGN_OR_RETURN(*response.mutable_ack(), api.UpsertPoints(grpc.call(), request.batch()));
          return absl::OkStatus();
        }));
        RETURN_IF_ERROR(Write(*context, [&] { return stream->Write(response); }));
      }
      return absl::OkStatus();
    });
  }

 private:
  absl::Status Write(grpc::ServerContext& context, absl::FunctionRef<bool()> write) {
    return stalls_.Run(write, [&] { context.TryCancel(); }) ? absl::OkStatus() : CallerLeft();
  }

  template <typename Request, typename Response>
  grpc::Status Serve(const Method& method, grpc::ServerContext& context, const Request& request,
                     Response& response, UnaryHandler<Request, Response> handler) {
    GrpcCall grpc(context);
    return grpc.Run(gate_, method, [&](const Gate::Pass& pass) {
      return pass.Serve(request, [&](const Api& api) -> absl::Status {
        ASSIGN_OR_RETURN(response, (api.*handler)(grpc.call(), request));
        return absl::OkStatus();
      });
    });
  }

  template <typename Request, typename Response>
  grpc::Status Serve(const Method& method, grpc::ServerContext& context, const Request& request,
                     grpc::ServerWriter<Response>& writer,
                     StreamHandler<Request, Response> handler) {
    const auto send = [&](const Response& chunk, bool last) {
      if (!last) return Write(context, [&] { return writer.Write(chunk); });
      // The last chunk leaves with the status, so a short reply costs no more than a unary one.
      writer.WriteLast(chunk, grpc::WriteOptions());
      return absl::OkStatus();
    };
    GrpcCall grpc(context);
    return grpc.Run(gate_, method, [&](const Gate::Pass& pass) {
      return pass.Serve(request,
                        [&](const Api& api) { return (api.*handler)(grpc.call(), request, send); });
    });
  }

  Gate& gate_;
  StallWatch& stalls_;
};

}  // namespace

std::unique_ptr<grpc::Service> NewFarpointService(Gate& gate, StallWatch& stalls) {
  return std::make_unique<FarpointService>(gate, stalls);
}

}  // namespace farpoint
