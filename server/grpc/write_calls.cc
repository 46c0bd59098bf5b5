#include "server/grpc/write_calls.h"

#include <algorithm>
#include <atomic>
#include <thread>
#include <variant>

#include "server/api/encode.h"
#include "server/api/pipeline.h"
#include "server/grpc/call.h"

namespace farpoint {

namespace {

// Calls of each method that gRPC can start before a thread looks at them.
constexpr int kAwaitedCalls = 64;

// How many threads wait for the network, at least. More than are busy only wake each other.
size_t LeastWaitingThreads() { return CeilDiv(ThreadCount(), 4); }

}  // namespace

// One call, from when it is awaited until gRPC has sent its last event. Then it deletes itself.
class WriteCalls::WriteCall {
 public:
  // The tag of an event.
  struct Event {
    enum class Kind : uint8_t { kArrived, kReplied, kEnded };
    WriteCall* call;
    Kind kind;
  };

  WriteCall(WriteCalls& owner, bool is_delete) : owner_(owner) {
    {
      const std::lock_guard lock(owner.mutex_);
      ++owner.calls_;
    }
    context_.AsyncNotifyWhenDone(&ended_event_);
    grpc::ServerCompletionQueue* events = owner.events_.get();
    if (is_delete) {
      Delete& own = messages_.emplace<Delete>(&context_);
      request_.message = &own.request;
      owner.service_.RequestDeletePoints(&context_, &own.request, &own.replier, events, events,
                                         &arrived_event_);
    } else {
      Upsert& own = messages_.emplace<Upsert>(&context_);
      request_.message = &own.request;
      owner.service_.RequestUpsertPoints(&context_, &own.request, &own.replier, events, events,
                                         &arrived_event_);
    }
  }
  WriteCall(const WriteCall&) = delete;
  WriteCall& operator=(const WriteCall&) = delete;
  ~WriteCall() {
    const std::lock_guard lock(owner_.mutex_);
    if (--owner_.calls_ == 0) owner_.ended_.notify_all();
  }

  const PointRequest& request() const { return request_; }
  size_t bytes() const { return bytes_; }
  bool IsLarge() const { return bytes_ >= kFullRequestGroupBytes / 4; }
  // Null unless the call is admitted and has no reply yet.
  const Gate::Permit* permit() const { return permit_ ? &*permit_ : nullptr; }
  absl::Status CheckStop() const { return grpc_.call().stop(); }

  // Returns whether the gate admits the call. If not, it has its reply.
  bool Admit() {
    static const Method kUpsert = MethodNamed("UpsertPoints");
    static const Method kDelete = MethodNamed("DeletePoints");
    absl::StatusOr<Gate::Permit> permit =
        grpc_.Admit(owner_.gate_, request_.is_delete() ? kDelete : kUpsert);
    if (!permit.ok()) {
      Reply(permit.status());
      return false;
    }
    permit_.emplace(*std::move(permit));
    bytes_ = request_.proto().ByteSizeLong();
    return true;
  }

  // The call may be gone when this returns.
  void Reply(const absl::StatusOr<Receipt>& outcome) {
    permit_.reset();
    const grpc::Status status = grpc_.StatusOf(outcome.status());
    const Receipt& receipt = outcome.ok() ? *outcome : Receipt::default_instance();
    if (auto* own = std::get_if<Delete>(&messages_))
      return own->replier.Finish(EncodeDelete(receipt), status, &replied_event_);
    std::get<Upsert>(messages_).replier.Finish(EncodeUpsert(receipt), status, &replied_event_);
  }

  // Takes one of the two events that end a call, in either order.
  void Note(Event::Kind kind) {
    if (kind == Event::Kind::kEnded) has_ended_ = true;
    if (--events_left_ == 0) delete this;
  }

 private:
  template <typename Request, typename Response>
  struct Messages {
    explicit Messages(grpc::ServerContext* context) : replier(context) {}

    Request request;
    grpc::ServerAsyncResponseWriter<Response> replier;
  };
  using Upsert = Messages<v1::UpsertPointsRequest, v1::UpsertPointsResponse>;
  using Delete = Messages<v1::DeletePointsRequest, v1::DeletePointsResponse>;

  WriteCalls& owner_;
  grpc::ServerContext context_;
  std::variant<std::monostate, Upsert, Delete> messages_;
  PointRequest request_;
  size_t bytes_ = 0;
  std::atomic<bool> has_ended_ = false;
  GrpcCall grpc_{context_, [this] { return has_ended_.load(); }};
  std::optional<Gate::Permit> permit_;
  Event arrived_event_{this, Event::Kind::kArrived};
  Event replied_event_{this, Event::Kind::kReplied};
  Event ended_event_{this, Event::Kind::kEnded};
  std::atomic<int> events_left_ = 2;
};

WriteCalls::WriteCalls(Gate& gate, AsyncWriteService& service,
                       std::unique_ptr<grpc::ServerCompletionQueue> events)
    : gate_(gate), service_(service), events_(std::move(events)) {
  for (int count = 0; count < kAwaitedCalls; ++count) {
    for (const bool is_delete : {false, true}) new WriteCall(*this, is_delete);
  }
  const std::lock_guard lock(mutex_);
  while (waiting_threads_ < LeastWaitingThreads()) StartThread();
}

WriteCalls::~WriteCalls() {
  std::unique_lock lock(mutex_);
  ended_.wait(lock, [this] { return calls_ == 0; });
  events_->Shutdown();
  ended_.wait(lock, [this] { return threads_ == 0; });
}

// Needs mutex_.
void WriteCalls::StartThread() {
  std::thread([this] { Work(); }).detach();
  ++threads_;
  ++waiting_threads_;
}

void WriteCalls::Work() {
  void* tag = nullptr;
  bool ok = false;
  while (events_->Next(&tag, &ok)) {
    WriteCall* call = Handle(tag, ok);
    if (call == nullptr) continue;
    std::unique_lock lock(mutex_);
    if (--waiting_threads_ < LeastWaitingThreads()) StartThread();
    lock.unlock();
    Serve(call);
    lock.lock();
    if (waiting_threads_ > LeastWaitingThreads()) break;
    ++waiting_threads_;
  }
  const std::lock_guard lock(mutex_);
  --threads_;
  ended_.notify_all();
}

WriteCalls::WriteCall* WriteCalls::Handle(void* tag, bool ok) {
  const auto [call, kind] = *static_cast<WriteCall::Event*>(tag);
  if (kind != WriteCall::Event::Kind::kArrived) {
    call->Note(kind);
    return nullptr;
  }
  if (!ok) {  // The server has shut down, and the call never began.
    delete call;
    return nullptr;
  }
  new WriteCall(*this, call->request().is_delete());
  if (!call->Admit()) return nullptr;
  if (call->IsLarge()) return call;
  const std::lock_guard lock(mutex_);
  const auto [lane, is_new] = lanes_.try_emplace(call->request().tree());
  lane->second.push_back(call);
  return is_new ? call : nullptr;
}

void WriteCalls::Serve(WriteCall* first) {
  if (first->IsLarge()) return Commit({first});
  const std::string tree = first->request().tree();
  for (std::vector<WriteCall*> group; !(group = NextGroup(tree)).empty();) Commit(std::move(group));
}

// Removes the lane if it is empty.
std::vector<WriteCalls::WriteCall*> WriteCalls::NextGroup(const std::string& tree) {
  const std::lock_guard lock(mutex_);
  std::deque<WriteCall*>& lane = lanes_.at(tree);
  std::vector<WriteCall*> group;
  for (size_t bytes = 0; !lane.empty() && bytes < kFullRequestGroupBytes; lane.pop_front())
    bytes += group.emplace_back(lane.front())->bytes();
  if (group.empty()) lanes_.erase(tree);
  return group;
}

void WriteCalls::Commit(std::vector<WriteCall*> group) {
  // A call that has ended while it waited is not written.
  std::erase_if(group, [](WriteCall* call) {
    const absl::Status stopped = call->CheckStop();
    if (stopped.ok()) return false;
    call->permit()->Record(call->request().proto(), stopped, {});
    call->Reply(stopped);
    return true;
  });
  if (group.empty()) return;
  const Call all{[&] {
    const bool is_wanted =
        std::ranges::any_of(group, [](WriteCall* call) { return call->CheckStop().ok(); });
    return is_wanted ? absl::OkStatus() : group[0]->CheckStop();
  }};
  std::vector<PointRequest> requests(group.size());
  std::ranges::transform(group, requests.begin(), &WriteCall::request);
  const Outcomes outcomes =
      WriteAndRecord(all, requests, [&](size_t index) { return group[index]->permit(); });
  for (size_t index = 0; index < group.size(); ++index) group[index]->Reply(outcomes[index]);
}

}  // namespace farpoint
