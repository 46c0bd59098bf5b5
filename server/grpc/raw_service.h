#pragma once

#include <grpcpp/impl/codegen/proto_utils.h>
#include <grpcpp/impl/service_type.h>
#include <grpcpp/support/byte_buffer.h>
#include <grpcpp/support/method_handler.h>
#include <grpcpp/support/sync_stream.h>

namespace farpoint {

// A service whose methods take their requests as bytes, which generated services allow only for
// asynchronous ones. A path, such as "/package.Service/Method", must outlive it.
class RawService : public grpc::Service {
 protected:
  using Type = grpc::internal::RpcMethod::RpcType;

  // `serve` takes the context, the bytes, and the response or its writer.
  template <typename Response>
  void AddUnary(const char* path, const auto& serve) {
    Add(path, Type::NORMAL_RPC,
        new grpc::internal::RpcMethodHandler<RawService, grpc::ByteBuffer, Response>(Adapt(serve),
                                                                                     this));
  }
  template <typename Response>
  void AddStreamed(const char* path, const auto& serve) {
    Add(path, Type::SERVER_STREAMING,
        new grpc::internal::ServerStreamingHandler<RawService, grpc::ByteBuffer, Response>(
            Adapt(serve), this));
  }
  // Methods are numbered in the order in which they are added.
  void AddAsynchronous(int number, const char* path, Type type) {
    Add(path, type, nullptr);
    MarkMethodRaw(number);
  }

 private:
  void Add(const char* path, Type type, grpc::internal::MethodHandler* handler) {
    AddMethod(new grpc::internal::RpcServiceMethod(path, type, handler));
  }

  static auto Adapt(const auto& serve) {
    return [serve](RawService*, grpc::ServerContext* context, const grpc::ByteBuffer* bytes,
                   auto* reply) {
      // gRPC only destroys the bytes afterwards, so they may be freed as soon as they are parsed.
      return serve(*context, const_cast<grpc::ByteBuffer&>(*bytes), *reply);
    };
  }
};

}  // namespace farpoint
