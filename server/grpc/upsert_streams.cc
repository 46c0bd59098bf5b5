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
  static const Method& StreamMethod() {
    static const Method kMethod = MethodNamed("StreamUpsertPoints");
    return kMethod;
  }

  void OnArrived() override {
    ServeUpsertStreams(gate_, watchdog_, service_, loop());
    if (const absl::Status allowed = grpc().Authorize(gate_, StreamMethod()); !allowed.ok())
      return stream_.Finish(Conclude(allowed), on_finished());
    Retain();  // For a read that is still under way when the call ends.
    reader_.Start();
  }

  // Serves the stream on this thread until it rests again, or ends.
  void OnWoken() {
    bool rests = false;
    const absl::Status ran = loop().RunBlocking([&] {
      const absl::Status served = Guarded([&] { return Serve(rests); });
      if (rests) return;  // Another thread may have the stream by now.
      reader_.CloseAndRelease();
      stream_.Finish(Conclude(FlushAcks() ? served : CallerLeft()), on_finished());
      reader_.AwaitEnd();
    });
    if (!ran.ok()) {
      reader_.CloseAndRelease();
      stream_.Finish(Conclude(ran), on_finished());
    }
    if (!rests) Release();
  }

  absl::Status Serve(bool& rests) {
    while (!rests) {
      RETURN_IF_ERROR(WriteArrived());
      if (reader_.HasEnded()) return reader_.status();
      if (!FlushAcks()) return CallerLeft();
      rests = reader_.TryRest();
    }
    return absl::OkStatus();
  }

  // Writes groups until none waits. Small ones are written on this thread. A large one gets a
  // thread of its own, so that the next can be built while it is stored.
  absl::Status WriteArrived() {
    const auto write = [this](BatchGroup&& group, Pending&& earlier) {
      // Take both over. Otherwise a future would keep its group, and that all before it.
      absl::Status status =
          Guarded([&] { return Write(std::exchange(group, {}), std::exchange(earlier, {})); });
      if (!status.ok()) reader_.Close();
      reader_.EndWrite();
      return status;
    };
    Pending last;
    for (BatchGroup group; !(group = reader_.Take()).batches.empty();) {
      Pending earlier = std::exchange(last, {});
      reader_.BeginWrite();
      if (group.bytes < kLargeGroupBytes || ThreadCount() == 1) {
        RETURN_IF_ERROR(write(std::move(group), std::move(earlier)));
      } else {
        last = std::async(std::launch::async, write, std::move(group), earlier);
        RETURN_IF_ERROR(Await(earlier));
      }
    }
    return Await(last);
  }

  // Builds a group at once, and commits it if `earlier` succeeds. Acknowledges its batches up to
  // the first that fails, and returns the stream's status.
  absl::Status Write(const BatchGroup& group, const Pending& earlier) {
    std::vector<PointRequest> requests;
    requests.reserve(group.batches.size());
    for (const v1::UpsertPointsRequest& batch : group.batches)
      requests.push_back({&batch, /*follows=*/true});
    const Call call{.stop = grpc().call().stop, .await_earlier = [&] {
                      return Await(earlier).ok() ? absl::OkStatus() : Skipped();
                    }};
    Outcomes outcomes = WriteAndRecord(call, requests, [&](size_t) { return &reader_.permit(); });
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
  BatchReader reader_{loop(), stream_, [this] { return grpc().Admit(gate_, StreamMethod()); },
                      [this] { OnWoken(); }};
  AckWriter acks_{stream_};
};

}  // namespace

void ServeUpsertStreams(Gate& gate, Watchdog& watchdog, AsyncService& service, EventLoop& loop) {
  new UpsertStream(gate, watchdog, service, loop);
}

}  // namespace farpoint
