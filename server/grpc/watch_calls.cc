#include "server/grpc/watch_calls.h"

#include <atomic>
#include <utility>

#include "server/api/pipeline.h"
#include "server/api/watch.h"
#include "server/grpc/call.h"
#include "server/grpc/raw_messages.h"

namespace farpoint {

// One call, from when it is awaited until gRPC has sent its last event. Then it deletes itself.
//
// At any time it does one thing: it sleeps, is queued, takes a step on a worker, or writes.
class WatchCalls::WatchCall {
 public:
  explicit WatchCall(WatchCalls& owner) : owner_(owner), hold_(owner.loop_) {
    context_.AsyncNotifyWhenDone(&on_ended_);
    grpc::ServerCompletionQueue* events = owner.loop_.queue();
    owner.service_.RequestWatch(&context_, &raw_, &writer_, events, events, &on_arrived_);
  }

  // Looks for the next change. Returns whether it needs another step at once. Otherwise the call
  // may be gone by then.
  bool Step() {
    std::optional<Watch::Change> change;
    const auto next = [&](const Api& api) -> absl::Status {
      ASSIGN_OR_RETURN(change, watch_->Next(api, grpc_.call().stop));
      return absl::OkStatus();
    };
    // The first step is what the log and the metrics know as the call.
    const absl::Status status = has_ended_ ? CallerLeft()
                                : std::exchange(has_begun_, true)
                                    ? permit_->Run(next)
                                    : permit_->Serve(watch_->request(), next);
    if (!status.ok()) {
      Finish(status);
      return false;
    }
    if (!change) return !FallAsleep();
    if (change->chunks.empty()) return true;
    change_ = *std::move(change);
    WriteNext();
    return false;
  }

 private:
  void OnArrived(bool ok) {
    if (!ok) {  // The server has shut down, and the call never began.
      delete this;
      return;
    }
    new WatchCall(owner_);
    static const Method kMethod = MethodNamed("Watch");
    absl::StatusOr<Gate::Permit> permit = grpc_.Admit(owner_.gate_, kMethod);
    if (!permit.ok()) return Finish(permit.status());
    permit_ = std::make_unique<Gate::Permit>(*std::move(permit));
    v1::WatchRequest request;
    if (const absl::Status parsed = ParseRequest(owner_.loop_, raw_, request); !parsed.ok())
      return Finish(parsed);
    watch_ = std::make_unique<Watch>(std::move(request), [this] { Wake(); });
    WriteNext();
  }

  // Writes a chunk of the change, or else queues for the next step.
  void WriteNext() {
    if (change_.chunks.empty()) {
      change_ = {};
      const std::lock_guard lock(owner_.mutex_);
      return owner_.Enqueue(this);
    }
    const grpc::ByteBuffer chunk = Serialize(change_.chunks.front());
    change_.chunks.pop_front();
    writer_.Write(chunk, &on_written_);
  }

  // Returns false if there has been news meanwhile.
  bool FallAsleep() {
    const std::lock_guard lock(owner_.mutex_);
    return is_asleep_ = !std::exchange(is_woken_, false);
  }

  void Wake() {
    const std::lock_guard lock(owner_.mutex_);
    if (std::exchange(is_asleep_, false)) return owner_.Enqueue(this);
    is_woken_ = true;
  }

  void Finish(const absl::Status& status) {
    watch_.reset();
    permit_.reset();
    writer_.Finish(grpc_.StatusOf(status), &on_finished_);
  }

  // Counts one of the two events that end a call, which come in either order.
  void Release() {
    if (--events_left_ == 0) delete this;
  }

  WatchCalls& owner_;
  EventLoop::Hold hold_;
  grpc::ServerContext context_;
  grpc::ServerAsyncWriter<grpc::ByteBuffer> writer_{&context_};
  grpc::ByteBuffer raw_;
  std::atomic<bool> has_ended_ = false;
  GrpcCall grpc_{context_, [this] { return has_ended_.load(); }};
  std::unique_ptr<Gate::Permit> permit_;
  std::unique_ptr<Watch> watch_;
  Watch::Change change_;
  bool has_begun_ = false;
  bool is_asleep_ = false;
  bool is_woken_ = false;  // Whether it was woken while it was not asleep.
  Completion on_arrived_ = [this](bool ok) { OnArrived(ok); };
  Completion on_written_ = [this](bool ok) { ok ? WriteNext() : Finish(CallerLeft()); };
  Completion on_finished_ = [this](bool) { Release(); };
  Completion on_ended_ = [this](bool) {
    has_ended_ = true;
    Wake();
    Release();
  };
  std::atomic<int> events_left_ = 2;
};

WatchCalls::WatchCalls(Gate& gate, AsyncService& service, EventLoop& loop)
    : gate_(gate), service_(service), loop_(loop) {
  new WatchCall(*this);
}

void WatchCalls::Enqueue(WatchCall* call) {
  ready_.push_back(call);
  SummonWorker();
}

// There are more workers than cores, so that a few long orders do not hold up all fences.
void WatchCalls::SummonWorker() {
  if (alarm_ || ready_.empty() || workers_ >= ThreadCount() + 6) return;
  alarm_hold_.emplace(loop_);
  alarm_.emplace().Set(loop_.queue(), gpr_inf_past(GPR_CLOCK_MONOTONIC), &on_alarm_);
}

void WatchCalls::OnAlarm() {
  const EventLoop::Hold hold(loop_);
  {
    const std::lock_guard lock(mutex_);
    alarm_.reset();
    alarm_hold_.reset();
    ++workers_;
  }
  loop_.RunBlocking([this] {
    WatchCall* call = Dequeue(nullptr);
    while (call != nullptr) call = Dequeue(call->Step() ? call : nullptr);
  });
}

// Queues `unfinished` again, if there is one, and takes the first call. Returns null, and so ends
// its worker, if none is ready.
WatchCalls::WatchCall* WatchCalls::Dequeue(WatchCall* unfinished) {
  const std::lock_guard lock(mutex_);
  if (unfinished != nullptr) ready_.push_back(unfinished);
  if (ready_.empty()) {
    --workers_;
    return nullptr;
  }
  WatchCall* call = ready_.front();
  ready_.pop_front();
  SummonWorker();
  return call;
}

}  // namespace farpoint
