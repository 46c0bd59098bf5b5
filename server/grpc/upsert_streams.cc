#include "server/grpc/upsert_streams.h"

#include <algorithm>
#include <future>
#include <utility>
#include <vector>

#include "base/errors.h"
#include "server/api/pipeline.h"
#include "server/grpc/async_call.h"
#include "server/grpc/stream_ends.h"
#include "server/index/guarded.h"

namespace farpoint {

namespace {

// So many bytes take far longer to build than a thread takes to start.
constexpr size_t kLargeGroupBytes = 96 << 10;

// The status of a group that another thread writes, if there is one.
using Pending = std::shared_future<absl::Status>;

absl::Status Await(const Pending& group) { return group.valid() ? group.get() : absl::OkStatus(); }

class UpsertStream final : public AsyncCall {
 public:
  UpsertStream(Gate& gate, Watchdog& watchdog, AsyncService& service, EventLoop& loop)
      : AsyncCall(loop), gate_(gate), watchdog_(watchdog), service_(service) {
    service.RequestAsyncBidiStreaming(AsyncService::kUpsertStream, &context(), &stream_,
                                      loop.queue(), loop.queue(), on_arrived());
  }

 private:
  void OnArrived() override {
    ServeUpsertStreams(gate_, watchdog_, service_, loop());
    Retain();  // For a read that is still under way when the call ends.
    const absl::Status ran = loop().RunBlocking([this] {
      stream_.Finish(Conclude(Run()), on_finished());
      reader_.AwaitEnd();
    });
    if (!ran.ok()) stream_.Finish(Conclude(ran), on_finished());
    Release();
  }

  absl::Status Run() {
    static const Method kMethod = MethodNamed("StreamUpsertPoints");
    ASSIGN_OR_RETURN(const Gate::Permit permit, grpc().Admit(gate_, kMethod));
    const absl::Status served = Guarded([&] { return Serve(permit); });
    reader_.CloseAndAwaitParsing();
    return FlushAcks() ? served : CallerLeft();
  }

  // Small groups are written on this thread. A large one gets a thread of its own, so that the next
  // can be built while it is stored.
  absl::Status Serve(const Gate::Permit& permit) {
    const auto write = [this, &permit](BatchGroup&& group, Pending&& earlier) {
      // Take both over. Otherwise an idle stream would keep its last group, and that all before it.
      absl::Status status = Write(permit, std::exchange(group, {}), std::exchange(earlier, {}));
      if (!status.ok()) reader_.Close();
      return status;
    };
    Pending last;
    while (true) {
      BatchGroup group = reader_.Take(permit);
      if (group.batches.empty()) break;
      Pending earlier = std::exchange(last, {});
      if (group.bytes < kLargeGroupBytes || ThreadCount() == 1) {
        RETURN_IF_ERROR(write(std::move(group), std::move(earlier)));
      } else {
        last = std::async(std::launch::async, write, std::move(group), earlier);
        RETURN_IF_ERROR(Await(earlier));
      }
    }
    RETURN_IF_ERROR(Await(last));
    return reader_.status();
  }

  // Builds a group at once, and commits it if `earlier` succeeds. Acknowledges its batches up to
  // the first that fails, and returns the stream's status.
  absl::Status Write(const Gate::Permit& permit, const BatchGroup& group, const Pending& earlier) {
    std::vector<PointRequest> requests;
    requests.reserve(group.batches.size());
    for (const v1::UpsertPointsRequest& batch : group.batches)
      requests.push_back({&batch, /*follows=*/true});
    const Call call{.stop = grpc().call().stop, .await_earlier = [&] {
                      return Await(earlier).ok() ? absl::OkStatus() : Skipped();
                    }};
    Outcomes outcomes = WriteAndRecord(call, requests, [&](size_t) { return &permit; });
    RETURN_IF_ERROR(Await(earlier));

    const auto failed =
        std::ranges::find_if(outcomes, [](const auto& outcome) { return !outcome.ok(); });
    absl::Status status = failed == outcomes.end() ? absl::OkStatus() : failed->status();
    outcomes.erase(failed, outcomes.end());
    if (!FlushAcks()) return CallerLeft();
    acks_.Start(std::move(outcomes), group.takes_more_acks);
    return status;
  }

  bool FlushAcks() {
    return watchdog_.Run([this] { return acks_.Flush(); }, [this] { context().TryCancel(); });
  }

  Gate& gate_;
  Watchdog& watchdog_;
  AsyncService& service_;
  RawStream stream_{&context()};
  BatchReader reader_{loop(), stream_};
  AckWriter acks_{stream_};
};

}  // namespace

void ServeUpsertStreams(Gate& gate, Watchdog& watchdog, AsyncService& service, EventLoop& loop) {
  new UpsertStream(gate, watchdog, service, loop);
}

}  // namespace farpoint
