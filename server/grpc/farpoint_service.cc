// Serves the Api as farpoint.v1.FarpointService, apart from the methods of async_service.h.
#include "base/errors.h"
#include "farpoint/v1/service.grpc.pb.h"
#include "server/api/api.h"
#include "server/grpc/call.h"
#include "server/grpc/services.h"

namespace farpoint {
namespace {

class FarpointService final : public AsyncService {
 public:
  FarpointService(Gate& gate, Watchdog& watchdog) : gate_(gate), watchdog_(watchdog) {}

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
  FARPOINT_TREE_AND_READ_METHODS(FARPOINT_UNARY, FARPOINT_STREAMED)
  // NOLINTEND(bugprone-macro-parentheses)

 private:
  absl::Status Write(grpc::ServerContext& context, absl::FunctionRef<bool()> write) {
    return watchdog_.Run(write, [&] { context.TryCancel(); }) ? absl::OkStatus() : CallerLeft();
  }

  template <typename Request, typename Response>
  grpc::Status Serve(const Method& method, grpc::ServerContext& context, const Request& request,
                     Response& response, UnaryHandler<Request, Response> handler) {
    GrpcCall grpc(context);
    return grpc.Run(gate_, method, [&](const Gate::Permit& permit) {
      return permit.Serve(request, [&](const Api& api) -> absl::Status {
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
      // Send the last chunk together with the status, so a short reply costs no more than a unary
      // one.
      writer.WriteLast(chunk, grpc::WriteOptions());
      return absl::OkStatus();
    };
    GrpcCall grpc(context);
    return grpc.Run(gate_, method, [&](const Gate::Permit& permit) {
      return permit.Serve(
          request, [&](const Api& api) { return (api.*handler)(grpc.call(), request, send); });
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
