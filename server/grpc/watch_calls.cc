#include "server/grpc/watch_calls.h"

#include <mutex>
#include <utility>

#include "server/api/watch_driver.h"
#include "server/grpc/async_call.h"
#include "server/grpc/raw_messages.h"

namespace farpoint {

namespace {

class WatchCall final : public AsyncCall {
 public:
  WatchCall(Gate& gate, WorkerPool& workers, AsyncService& service, EventLoop& loop)
      : AsyncCall(loop), gate_(gate), workers_(workers), service_(service) {
    service.RequestAsyncServerStreaming(AsyncService::kWatch, &context(), &raw_request(), &writer_,
                                        loop.queue(), loop.queue(), on_arrived());
  }

 private:
  void OnArrived() override {
    ServeWatches(gate_, workers_, service_, loop());
    if (const absl::Status started = Start(); !started.ok()) Finish(started);
  }

  absl::Status Start() {
    static const Method kMethod = MethodNamed("Watch");
    v1::WatchRequest request;
    RETURN_IF_ERROR(Admit(gate_, kMethod, request));
    const std::lock_guard lock(mutex_);
    driver_ = std::make_unique<WatchDriver>(
        workers_, *permit(), std::move(request), [this] { return CheckStop(); },
        [this](const absl::StatusOr<v1::WatchResponse>& chunk) {
          chunk.ok() ? writer_.Write(Serialize(*chunk), &on_written_) : Finish(chunk.status());
        });
    driver_->AskForNext();
    return absl::OkStatus();
  }

  void OnEnded() override {
    const std::lock_guard lock(mutex_);
    if (driver_) driver_->Wake();
  }

  void Finish(const absl::Status& status) {
    {
      const std::lock_guard lock(mutex_);
      driver_.reset();
    }
    writer_.Finish(Conclude(status), on_finished());
  }

  Gate& gate_;
  WorkerPool& workers_;
  AsyncService& service_;
  grpc::ServerAsyncWriter<grpc::ByteBuffer> writer_{&context()};
  std::mutex mutex_;  // Guards changes of driver_ against OnEnded().
  std::unique_ptr<WatchDriver> driver_;
  Completion on_written_ = [this](bool ok) { ok ? driver_->AskForNext() : Finish(CallerLeft()); };
};

}  // namespace

void ServeWatches(Gate& gate, WorkerPool& workers, AsyncService& service, EventLoop& loop) {
  new WatchCall(gate, workers, service, loop);
}

}  // namespace farpoint
