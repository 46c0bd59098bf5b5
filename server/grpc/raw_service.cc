#include "server/grpc/raw_service.h"

#include <grpcpp/support/async_stream.h>

#include "absl/synchronization/notification.h"
#include "server/grpc/async_call.h"
#include "server/grpc/raw_messages.h"

namespace farpoint {

// On the wire, a unary reply is a stream of one chunk. So this serves both kinds.
class RawService::HandledCall final : public AsyncCall {
 public:
  HandledCall(RawService& service, int method, Watchdog& watchdog, EventLoop& loop)
      : AsyncCall(loop), service_(service), method_(method), watchdog_(watchdog) {
    service.RequestAsyncServerStreaming(method, &context(), &raw_request(), &writer_, loop.queue(),
                                        loop.queue(), on_arrived());
  }

 private:
  void OnArrived() override {
    new HandledCall(service_, method_, watchdog_, loop());
    // The last chunk leaves together with the status, in one packet.
    grpc::ByteBuffer last_chunk;
    const auto send = [&](const google::protobuf::Message& chunk, bool last) {
      if (!last) return Write(Serialize(chunk));
      last_chunk = Serialize(chunk);
      return absl::OkStatus();
    };
    absl::Status outcome;
    const absl::Status ran = loop().RunBlocking(
        [&] { outcome = service_.handlers_.at(method_)(grpc(), raw_request(), send); });
    const grpc::Status status = Conclude(ran.ok() ? outcome : ran);
    if (!last_chunk.Valid()) return writer_.Finish(status, on_finished());
    writer_.WriteAndFinish(last_chunk, grpc::WriteOptions(), status, on_finished());
  }

  // Waits until the caller has room for the chunk.
  absl::Status Write(const grpc::ByteBuffer& chunk) {
    absl::Notification written;
    bool is_sent = false;
    Completion on_written = [&](bool ok) {
      is_sent = ok;
      written.Notify();
    };
    const auto write = [&] {
      writer_.Write(chunk, &on_written);
      written.WaitForNotification();
      return is_sent;
    };
    return watchdog_.Run(write, [this] { context().TryCancel(); }) ? absl::OkStatus()
                                                                   : CallerLeft();
  }

  RawService& service_;
  const int method_;
  Watchdog& watchdog_;
  grpc::ServerAsyncWriter<grpc::ByteBuffer> writer_{&context()};
};

void RawService::Add(const char* path, Type type, Handler handler) {
  AddMethod(new grpc::internal::RpcServiceMethod(path, type, nullptr));
  MarkMethodRaw(method_count_);
  if (handler) handlers_.emplace(method_count_, std::move(handler));
  ++method_count_;
}

void RawService::ServeHandlers(Watchdog& watchdog, EventLoop& loop) {
  for (const auto& [method, handler] : handlers_) new HandledCall(*this, method, watchdog, loop);
}

}  // namespace farpoint
