#include "server/grpc/upsert_streams.h"

#include <vector>

#include "base/errors.h"
#include "server/api/api.h"
#include "server/api/encode.h"
#include "server/grpc/call.h"

namespace farpoint {

namespace {

// So many acknowledgements fit into gRPC's write buffer.
constexpr size_t kMaxStreamGroup = 1024;

// One call, with a completion queue of its own, on which its thread waits for one event at a time.
class UpsertStream {
 public:
  UpsertStream(Gate& gate, Watchdog& watchdog) : gate_(gate), watchdog_(watchdog) {
    context_.AsyncNotifyWhenDone(&end_);
  }
  UpsertStream(const UpsertStream&) = delete;
  UpsertStream& operator=(const UpsertStream&) = delete;
  ~UpsertStream() {
    events_.Shutdown();
    while (TakeEvent(/*wait=*/true)) continue;
  }

  // Waits for the next call. Returns false once the server shuts down.
  bool Accept(AsyncWriteService& service, grpc::ServerCompletionQueue& arrivals) {
    service.RequestStreamUpsertPoints(&context_, &stream_, &events_, &arrivals, this);
    void* tag = nullptr;
    bool arrived = false;
    return arrivals.Next(&tag, &arrived) && arrived;
  }

  void Run() {
    static const Method kMethod = MethodNamed("StreamUpsertPoints");
    GrpcCall grpc(context_, [this] { return HasEnded(); });
    const grpc::Status status = grpc.Run(gate_, kMethod, [&](const Gate::Permit& permit) {
      StartRead();
      while (ReadGroup()) RETURN_IF_ERROR(Commit(permit, grpc.call()));
      return absl::OkStatus();
    });
    write_.pending = true;
    stream_.Finish(status, &write_);
    for (Operation* operation : {&write_, &read_, &end_}) Await(*operation);
  }

 private:
  struct Operation {
    bool pending = false;
    bool ok = false;
  };

  bool TakeEvent(bool wait) {
    void* tag = nullptr;
    bool ok = false;
    const gpr_timespec deadline =
        wait ? gpr_inf_future(GPR_CLOCK_MONOTONIC) : gpr_inf_past(GPR_CLOCK_MONOTONIC);
    if (events_.AsyncNext(&tag, &ok, deadline) != grpc::CompletionQueue::GOT_EVENT) return false;
    *static_cast<Operation*>(tag) = {false, ok};
    return true;
  }
  bool Await(const Operation& operation) {
    while (operation.pending) TakeEvent(/*wait=*/true);
    return operation.ok;
  }
  bool IsDone(const Operation& operation) {
    while (operation.pending && TakeEvent(/*wait=*/false)) continue;
    return !operation.pending;
  }

  // Any thread that works on a group may ask.
  bool HasEnded() {
    const std::lock_guard lock(poll_mutex_);
    return IsDone(end_);
  }

  void StartRead() {
    read_.pending = true;
    stream_.Read(&arriving_, &read_);
  }

  // Waits for one request, and takes all others that have arrived. Returns false at the stream's
  // end.
  bool ReadGroup() {
    group_.clear();
    size_t bytes = 0;
    for (Await(read_); bytes < kFullRequestGroupBytes && group_.size() < kMaxStreamGroup &&
                       IsDone(read_) && read_.ok;
         StartRead()) {
      bytes += arriving_.ByteSizeLong();
      group_.push_back(std::move(*arriving_.mutable_batch()));
    }
    return !group_.empty();
  }

  // Commits the group, and acknowledges its batches up to the first that failed.
  absl::Status Commit(const Gate::Permit& permit, const Call& call) {
    std::vector<PointRequest> requests;
    requests.reserve(group_.size());
    for (const v1::UpsertPointsRequest& batch : group_)
      requests.push_back({&batch, /*follows=*/true});
    Outcomes outcomes = WriteAndRecord(call, requests, [&](size_t) { return &permit; });
    const auto failed =
        std::ranges::find_if(outcomes, [](const auto& outcome) { return !outcome.ok(); });
    const absl::Status status = failed == outcomes.end() ? absl::OkStatus() : failed->status();
    outcomes.erase(failed, outcomes.end());
    const bool sent =
        watchdog_.Run([&] { return Acknowledge(outcomes); }, [this] { context_.TryCancel(); });
    return sent ? status : CallerLeft();
  }

  bool Acknowledge(const Outcomes& outcomes) {
    v1::StreamUpsertPointsResponse response;
    for (const absl::StatusOr<Receipt>& receipt : outcomes) {
      *response.mutable_ack() = EncodeUpsert(*receipt);
      grpc::WriteOptions options;
      // Hold back all but the last, so that they leave in one packet. The call's first message
      // carries its headers, and would never count as written if it were held back.
      if (std::exchange(has_replied_, true) && &receipt != &outcomes.back())
        options.set_buffer_hint();
      write_.pending = true;
      stream_.Write(response, options, &write_);
      if (!Await(write_)) return false;
    }
    return true;
  }

  Gate& gate_;
  Watchdog& watchdog_;
  grpc::CompletionQueue events_;
  grpc::ServerContext context_;
  grpc::ServerAsyncReaderWriter<v1::StreamUpsertPointsResponse, v1::StreamUpsertPointsRequest>
      stream_{&context_};
  std::mutex poll_mutex_;
  bool has_replied_ = false;
  Operation read_;
  Operation write_;
  Operation end_{.pending = true};
  v1::StreamUpsertPointsRequest arriving_;
  std::vector<v1::UpsertPointsRequest> group_;
};

}  // namespace

UpsertStreams::UpsertStreams(Gate& gate, Watchdog& watchdog, AsyncWriteService& service,
                             std::unique_ptr<grpc::ServerCompletionQueue> arrivals)
    : gate_(gate),
      watchdog_(watchdog),
      service_(service),
      arrivals_(std::move(arrivals)),
      acceptor_([this] { Accept(); }) {}

UpsertStreams::~UpsertStreams() {
  acceptor_.join();
  arrivals_->Shutdown();
  void* tag = nullptr;
  bool ok = false;
  while (arrivals_->Next(&tag, &ok)) continue;
  std::unique_lock lock(mutex_);
  call_ended_.wait(lock, [this] { return calls_ == 0; });
}

void UpsertStreams::Accept() {
  while (true) {
    auto call = std::make_unique<UpsertStream>(gate_, watchdog_);
    if (!call->Accept(service_, *arrivals_)) return;
    const std::lock_guard lock(mutex_);
    ++calls_;
    std::thread([this, call = std::move(call)]() mutable {
      call->Run();
      call.reset();
      const std::lock_guard relock(mutex_);
      --calls_;
      call_ended_.notify_all();
    }).detach();
  }
}

}  // namespace farpoint
