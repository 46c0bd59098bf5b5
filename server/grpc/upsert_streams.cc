#include "server/grpc/upsert_streams.h"

#include <algorithm>
#include <atomic>
#include <future>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "base/errors.h"
#include "server/api/api.h"
#include "server/api/encode.h"
#include "server/api/pipeline.h"
#include "server/grpc/call.h"

namespace farpoint {

namespace {

// So many acknowledgements fit into gRPC's write buffer.
constexpr size_t kMaxStreamGroup = 1024;
// So many bytes take far longer to build than a thread takes to start.
constexpr size_t kLargeGroupBytes = 96 << 10;

// Batches that arrived together.
struct Group {
  std::vector<v1::UpsertPointsRequest> batches;
  size_t bytes = 0;
};

// The outcomes of a group that another thread writes.
using Pending = std::shared_future<Outcomes>;

Outcomes WriteGroupOf(const Gate::Permit& permit, const Call& call, const Group& group) {
  std::vector<PointRequest> requests;
  requests.reserve(group.batches.size());
  for (const v1::UpsertPointsRequest& batch : group.batches)
    requests.push_back({&batch, /*follows=*/true});
  return WriteAndRecord(call, requests, [&](size_t) { return &permit; });
}

// Writes a group on a new thread. It is decoded and built at once, but committed only after
// `earlier`, if there is one, has succeeded.
Pending StartWriting(const Gate::Permit& permit, const Call& call, Group group, Pending earlier) {
  const auto write = [&permit, stop = call.stop](const Group& own, Pending&& taken) {
    // Let go of it at the end, or each group would keep all before it alive.
    const Pending before = std::move(taken);
    const auto await_earlier = [&] {
      const bool is_written =
          !before.valid() ||
          std::ranges::all_of(before.get(), [](const auto& outcome) { return outcome.ok(); });
      return is_written ? absl::OkStatus() : Skipped();
    };
    return WriteGroupOf(permit, {.stop = stop, .await_earlier = await_earlier}, own);
  };
  return std::async(std::launch::async, write, std::move(group), std::move(earlier));
}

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
    while (TakeEvent(kForever)) continue;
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
    const std::lock_guard lock(poll_mutex_);
    GrpcCall grpc(context_, [this] { return HasEnded(); });
    const grpc::Status status = grpc.Run(
        gate_, kMethod, [&](const Gate::Permit& permit) { return Serve(permit, grpc.call()); });
    write_.pending = true;
    stream_.Finish(status, &write_);
    for (Operation* operation : {&write_, &read_, &end_}) Await(*operation);
  }

 private:
  struct Operation {
    bool pending = false;
    bool ok = false;
  };

  static constexpr int kForever = -1;

  // Small groups are written on this thread, one after another. A large one gets a thread of its
  // own, so that the next can be built while it is stored.
  absl::Status Serve(const Gate::Permit& permit, const Call& call) {
    StartRead();
    for (Pending earlier;;) {
      if (earlier.valid() && !AwaitEither(read_, earlier))
        RETURN_IF_ERROR(Acknowledge(std::exchange(earlier, {})));
      Group group = ReadGroup();
      if (group.batches.empty()) return earlier.valid() ? Acknowledge(earlier) : absl::OkStatus();
      if (!earlier.valid() && (group.bytes < kLargeGroupBytes || ThreadCount() == 1)) {
        RETURN_IF_ERROR(Acknowledge(WriteHere(permit, call, group)));
        continue;
      }
      const Pending before = earlier;
      earlier = StartWriting(permit, call, std::move(group), before);
      if (before.valid()) RETURN_IF_ERROR(Acknowledge(before));
    }
  }

  Outcomes WriteHere(const Gate::Permit& permit, const Call& call, const Group& group) {
    poll_mutex_.unlock();
    const absl::Cleanup relock = [this] { poll_mutex_.lock(); };
    return WriteGroupOf(permit, call, group);
  }

  bool TakeEvent(int milliseconds) {
    void* tag = nullptr;
    bool ok = false;
    const gpr_timespec deadline = milliseconds == kForever ? gpr_inf_future(GPR_CLOCK_MONOTONIC)
                                  : milliseconds == 0
                                      ? gpr_inf_past(GPR_CLOCK_MONOTONIC)
                                      : gpr_time_from_millis(milliseconds, GPR_TIMESPAN);
    if (events_.AsyncNext(&tag, &ok, deadline) != grpc::CompletionQueue::GOT_EVENT) return false;
    *static_cast<Operation*>(tag) = {false, ok};
    if (tag == &end_) has_ended_ = true;
    return true;
  }
  bool Await(const Operation& operation) {
    while (operation.pending) TakeEvent(kForever);
    return operation.ok;
  }
  bool IsDone(const Operation& operation) {
    while (operation.pending && TakeEvent(0)) continue;
    return !operation.pending;
  }
  // Returns whether the operation is done.
  bool AwaitEither(const Operation& operation, const Pending& group) {
    while (operation.pending &&
           group.wait_for(std::chrono::seconds(0)) != std::future_status::ready)
      TakeEvent(1);
    return !operation.pending;
  }

  // Any thread that works on a group may ask. It looks for events only if no other thread does.
  bool HasEnded() {
    if (const std::unique_lock lock(poll_mutex_, std::try_to_lock); lock) IsDone(end_);
    return has_ended_;
  }

  void StartRead() {
    read_.pending = true;
    stream_.Read(&arriving_, &read_);
  }

  // Waits for one request, and takes all others that have arrived. Empty at the stream's end.
  Group ReadGroup() {
    Group group;
    for (Await(read_); group.bytes < kFullRequestGroupBytes &&
                       group.batches.size() < kMaxStreamGroup && IsDone(read_) && read_.ok;
         StartRead()) {
      group.bytes += arriving_.ByteSizeLong();
      group.batches.push_back(std::move(*arriving_.mutable_batch()));
    }
    return group;
  }

  absl::Status Acknowledge(const Pending& group) {
    AwaitEither(end_, group);
    return Acknowledge(group.get());
  }

  // Acknowledges a group's batches up to the first that failed, and returns its status.
  absl::Status Acknowledge(Outcomes outcomes) {
    const auto failed =
        std::ranges::find_if(outcomes, [](const auto& outcome) { return !outcome.ok(); });
    const absl::Status status = failed == outcomes.end() ? absl::OkStatus() : failed->status();
    outcomes.erase(failed, outcomes.end());
    const bool sent =
        watchdog_.Run([&] { return Send(outcomes); }, [this] { context_.TryCancel(); });
    return sent ? status : CallerLeft();
  }

  bool Send(const Outcomes& outcomes) {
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
  // Held by whoever takes events: the call's own thread, except in WriteHere().
  std::mutex poll_mutex_;
  std::atomic<bool> has_ended_ = false;
  bool has_replied_ = false;
  Operation read_;
  Operation write_;
  Operation end_{.pending = true};
  v1::StreamUpsertPointsRequest arriving_;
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
