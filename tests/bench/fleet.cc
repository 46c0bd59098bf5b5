#include "tests/bench/fleet.h"

#include <fmt/format.h>
#include <grpcpp/grpcpp.h>

#include <algorithm>
#include <chrono>

#include "farpoint/v1/service.grpc.pb.h"
#include "tests/bench/harness.h"
#include "tests/bench/live_tree.h"
#include "tests/bench/remote.h"
#include "tests/support/messages.h"

namespace farpoint::bench {

namespace {

void AddMove(const Fleet::Move& move, v1::UpsertPointsRequest& request) {
  request.mutable_ids()->add_uints(move.id);
  request.mutable_points()->add_coordinates(move.latitude);
  request.mutable_points()->add_coordinates(move.longitude);
  request.mutable_tags(0)->add_values(move.id % 3 == 0 ? "busy" : "free");
}

v1::UpsertPointsRequest EmptyRequest() {
  v1::UpsertPointsRequest request;
  request.set_tree(Fleet::kTree);
  request.add_tags()->set_key("status");
  return request;
}

using Stub = v1::FarpointService::Stub;

auto Begin(Stub& stub, grpc::ClientContext& context, const v1::UpsertPointsRequest& request,
           grpc::CompletionQueue& events) {
  return stub.AsyncUpsertPoints(&context, request, &events);
}
auto Begin(Stub& stub, grpc::ClientContext& context, const v1::UpdatePointsRequest& request,
           grpc::CompletionQueue& events) {
  return stub.AsyncUpdatePoints(&context, request, &events);
}

uint64_t ChangedCount(const v1::UpsertPointsResponse& reply) { return reply.replaced_count(); }
uint64_t ChangedCount(const v1::UpdatePointsResponse& reply) { return reply.updated_count(); }

// Unary calls under way, through generated stubs on one thread.
template <typename Request, typename Response>
class Calls {
 public:
  Calls(std::function<Request()> next, const std::vector<std::string>& addresses)
      : next_(std::move(next)) {
    for (const std::string& address : addresses)
      stubs_.push_back(v1::FarpointService::NewStub(OpenChannel(address)));
  }

  size_t started() const { return started_; }
  size_t acknowledged() const { return acknowledged_; }

  void Start() {
    auto* call = new Call();
    call->reader = Begin(*stubs_[started_++ % stubs_.size()], call->context, next_(), events_);
    call->reader->Finish(&call->reply, &call->status, call);
  }

  // Waits for one call to end, or until the deadline.
  void Await(std::chrono::system_clock::time_point deadline =
                 std::chrono::system_clock::time_point::max()) {
    void* tag = nullptr;
    bool ok = false;
    if (events_.AsyncNext(&tag, &ok, deadline) != grpc::CompletionQueue::GOT_EVENT) return;
    const std::unique_ptr<Call> call(static_cast<Call*>(tag));
    Require(call->status.ok() && ChangedCount(call->reply) == 1,
            "each call changes one stored point " + call->status.error_message());
    ++acknowledged_;
  }

  void AwaitAll() {
    while (acknowledged_ < started_) Await();
  }

  // Returns how many a second were acknowledged.
  double KeepInFlight(size_t in_flight, const GoesOn& goes_on) {
    const double seconds = Seconds([&] {
      for (; goes_on(acknowledged()); Await()) {
        while (started() < acknowledged() + in_flight) Start();
      }
      AwaitAll();
    });
    return static_cast<double>(acknowledged()) / seconds;
  }

 private:
  struct Call {
    grpc::ClientContext context;
    std::unique_ptr<grpc::ClientAsyncResponseReader<Response>> reader;
    Response reply;
    grpc::Status status;
  };

  std::function<Request()> next_;
  std::vector<std::unique_ptr<Stub>> stubs_;
  grpc::CompletionQueue events_;
  size_t started_ = 0;
  size_t acknowledged_ = 0;
};

using MoveCalls = Calls<v1::UpsertPointsRequest, v1::UpsertPointsResponse>;

}  // namespace

Fleet::Move Fleet::MoveOf(uint64_t id) {
  constexpr double kHighestLatitude = 85;  // Redis takes no more.
  std::uniform_real_distribution shift(-0.05, 0.05);
  const std::span<const double> city = cities_[id % cities_.size()];
  return {id, std::clamp(city[0] + shift(random_), -kHighestLatitude, kHighestLatitude),
          std::clamp(city[1] + shift(random_), -180.0, 180.0)};
}

v1::UpsertPointsRequest Fleet::NextRequest() {
  v1::UpsertPointsRequest request = EmptyRequest();
  AddMove(NextMove(), request);
  const uint64_t high = random_();
  request.set_request_id(fmt::format("{:016x}{:016x}", high, random_()));
  return request;
}

v1::UpsertPointsRequest Fleet::Batch(uint64_t first, size_t count) {
  v1::UpsertPointsRequest batch = EmptyRequest();
  for (uint64_t id = first; id < std::min(first + count, size_); ++id) AddMove(MoveOf(id), batch);
  return batch;
}

void Fleet::Load(const Client& client) {
  Ok(client.CreateTree(
      test::Text{fmt::format("tree: '{}' config {{ metric: METRIC_HAVERSINE }}", kTree)}));
  Upload upload = client.StartUpload();
  for (uint64_t first = 0; first < size_; first += kBatchRows)
    Ok(upload.Write(Batch(first, kBatchRows)));
  Ok(upload.Finish());
  Compact(client, kTree);
}

double MoveByCalls(Fleet& fleet, const std::vector<std::string>& addresses, size_t in_flight,
                   const GoesOn& goes_on) {
  MoveCalls calls([&] { return fleet.NextRequest(); }, addresses);
  return calls.KeepInFlight(in_flight, goes_on);
}

double UpdateByCalls(const std::function<v1::UpdatePointsRequest()>& next,
                     const std::string& address, size_t in_flight, const GoesOn& goes_on) {
  return Calls<v1::UpdatePointsRequest, v1::UpdatePointsResponse>(next, {address})
      .KeepInFlight(in_flight, goes_on);
}

double MoveByUpload(Fleet& fleet, const Client& client, size_t in_flight, const GoesOn& goes_on) {
  size_t acknowledged = 0;
  const auto count = [&](const v1::UpsertPointsResponse& ack) {
    acknowledged += ack.replaced_count();
  };
  // It sends before it waits.
  Upload upload = client.StartUpload(count, {.batches_ahead = in_flight - 1});
  const double seconds = Seconds([&] {
    while (goes_on(acknowledged)) Ok(upload.Write(fleet.NextRequest()));
    Ok(upload.Finish());
  });
  return static_cast<double>(acknowledged) / seconds;
}

double MoveByStream(Fleet& fleet, const std::string& address, size_t in_flight,
                    const GoesOn& goes_on) {
  grpc::ClientContext context;
  const auto stub = v1::FarpointService::NewStub(OpenChannel(address));
  const auto stream = stub->StreamUpsertPoints(&context);
  size_t acknowledged = 0;
  const auto send_half = [&] {
    v1::StreamUpsertPointsRequest request;
    for (size_t left = in_flight / 2; left-- > 0;) {
      *request.mutable_batch() = fleet.NextRequest();
      grpc::WriteOptions options;
      if (left > 0 && acknowledged > 0) options.set_buffer_hint();
      Require(stream->Write(request, options), "the stream takes each move");
    }
  };
  const auto read_half = [&] {
    v1::StreamUpsertPointsResponse response;
    for (size_t left = in_flight / 2; left-- > 0; ++acknowledged)
      Require(stream->Read(&response) && ChangedCount(response.ack()) == 1, "each move is stored");
  };
  const double seconds = Seconds([&] {
    for (send_half(); goes_on(acknowledged); read_half()) send_half();
    read_half();
  });
  Require(stream->WritesDone() && stream->Finish().ok(), "the stream ends well");
  return static_cast<double>(acknowledged) / seconds;
}

double MoveAtRate(Fleet& fleet, const std::string& address, double per_second,
                  const GoesOn& goes_on) {
  constexpr size_t kMaxInFlight = 128;  // Well within the server's --max-calls.
  MoveCalls calls([&] { return fleet.NextRequest(); }, {address});
  const auto interval = std::chrono::nanoseconds(std::lround(1e9 / per_second));
  const double seconds = Seconds([&] {
    for (auto next = std::chrono::system_clock::now(); goes_on(calls.acknowledged());) {
      if (calls.started() - calls.acknowledged() == kMaxInFlight) {
        calls.Await();
      } else if (std::chrono::system_clock::now() < next) {
        calls.Await(next);
      } else {
        calls.Start();
        next += interval;
      }
    }
    calls.AwaitAll();
  });
  return static_cast<double>(calls.acknowledged()) / seconds;
}

GoesOn For(double seconds) {
  return [end = std::chrono::steady_clock::now() + std::chrono::duration<double>(seconds)](size_t) {
    return std::chrono::steady_clock::now() < end;
  };
}

}  // namespace farpoint::bench
