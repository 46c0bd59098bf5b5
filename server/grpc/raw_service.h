#pragma once

#include <google/protobuf/message.h>
#include <grpcpp/impl/service_type.h>
#include <grpcpp/support/byte_buffer.h>

#include <functional>
#include <map>

#include "server/grpc/call.h"
#include "server/grpc/event_loop.h"
#include "server/grpc/pace.h"
#include "server/grpc/watchdog.h"

namespace farpoint {

// A service whose methods are asynchronous, and take their requests as bytes.
class RawService : public grpc::Service {
 public:
  using Send = Sink<google::protobuf::Message>;
  // Answers a call with one request, and may block. It runs on a thread of the EventLoop, since a
  // hand-over to another would cost a small query as much as its search does. The reply of a unary
  // method is one chunk, marked as the last.
  using Handler = std::function<absl::Status(const GrpcCall&, grpc::ByteBuffer& request, Send)>;

  // Begins to take the calls of the methods that have a handler. The server must have started.
  void ServeHandlers(Watchdog& watchdog, EventLoop& loop);

  // Each awaits one call of the method with some number.
  using Service::RequestAsyncBidiStreaming;
  using Service::RequestAsyncServerStreaming;
  using Service::RequestAsyncUnary;

 protected:
  using Type = grpc::internal::RpcMethod::RpcType;

  // Methods are numbered from 0, in the order in which they are added. A path, such as
  // "/package.Service/Method", must outlive the service. Without a handler, the method's calls
  // must be awaited with one of the functions above.
  void Add(const char* path, Type type, Handler handler = nullptr);

 private:
  class HandledCall;

  struct HandledMethod {
    Handler handler;
    Pace pace;
  };

  int method_count_ = 0;
  std::map<int, HandledMethod> handled_;  // By number.
};

}  // namespace farpoint
