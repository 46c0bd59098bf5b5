#include "server/grpc/raw_service.h"

#include <grpcpp/alarm.h>
#include <grpcpp/support/async_stream.h>

#include <chrono>
#include <optional>

#include "absl/synchronization/notification.h"
#include "server/grpc/async_call.h"
#include "server/grpc/raw_messages.h"

namespace farpoint {

// On the wire, a unary reply is a stream of one chunk. So this serves both kinds.
class RawService::HandledCall final : public AsyncCall, private QuickCall {
 public:
  HandledCall(RawService& service, int number, Watchdog& watchdog, EventLoop& loop)
      : AsyncCall(loop),
        service_(service),
        number_(number),
        method_(service.handled_.at(number)),
        watchdog_(watchdog) {
    service.RequestAsyncServerStreaming(number, &context(), &raw_request(), &writer_, loop.queue(),
                                        loop.queue(), on_arrived());
  }

 private:
  void OnArrived() override {
    new HandledCall(service_, number_, watchdog_, loop());
    // A long request is no guide to the pace of short ones, and the other way round.
    constexpr size_t kShortBytes = 1024;
    is_short_ = raw_request().Length() <= kShortBytes;
    if (is_short_ && method_.pace.IsQuick()) return loop().AnswerSoon(*this);
    AnswerNow();
  }

  void AnswerNow() {
    outcome_.Update(loop().RunBlocking([this] { Answer(); }));
    Reply();
  }

  void AnswerAlone() override {
    turn_.emplace().Set(loop().queue(), gpr_inf_past(GPR_CLOCK_MONOTONIC), &on_turn_);
  }

  void Answer() override {
    const auto send = [this](const google::protobuf::Message& chunk, bool last) {
      if (!last) return Write(Serialize(chunk));
      last_chunk_ = Serialize(chunk);
      return absl::OkStatus();
    };
    const auto start = std::chrono::steady_clock::now();
    outcome_ = method_.handler(grpc(), raw_request(), send);
    if (is_short_) method_.pace.Note(std::chrono::steady_clock::now() - start);
  }

  // The last chunk leaves together with the status, in one packet.
  void Reply() override {
    const grpc::Status status = Conclude(outcome_);
    grpc::ByteBuffer chunk;
    chunk.Swap(&last_chunk_);
    if (!chunk.Valid()) return writer_.Finish(status, on_finished());
    writer_.WriteAndFinish(chunk, grpc::WriteOptions(), status, on_finished());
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
  const int number_;
  HandledMethod& method_;
  Watchdog& watchdog_;
  grpc::ServerAsyncWriter<grpc::ByteBuffer> writer_{&context()};
  bool is_short_ = false;
  absl::Status outcome_;
  grpc::ByteBuffer last_chunk_;
  std::optional<grpc::Alarm> turn_;
  Completion on_turn_ = [this](bool) { AnswerNow(); };
};

void RawService::Add(const char* path, Type type, Handler handler) {
  AddMethod(new grpc::internal::RpcServiceMethod(path, type, nullptr));
  MarkMethodRaw(method_count_);
  if (handler) handled_[method_count_].handler = std::move(handler);
  ++method_count_;
}

void RawService::ServeHandlers(Watchdog& watchdog, EventLoop& loop) {
  for (const auto& [number, method] : handled_) new HandledCall(*this, number, watchdog, loop);
}

}  // namespace farpoint
