#include "server/grpc/write_calls.h"

#include <algorithm>
#include <array>
#include <variant>

#include "server/api/encode.h"
#include "server/grpc/async_call.h"
#include "server/grpc/raw_messages.h"

namespace farpoint {

// How the calls of one method are taken and answered.
struct WriteCalls::WriteMethod {
  Method method;
  Receipt::Kind kind;
  AsyncService::Number number;
  grpc::ByteBuffer (*encode)(const Receipt&);
};

std::span<const WriteCalls::WriteMethod> WriteCalls::WriteMethods() {
  static const std::array<WriteMethod, 3> kMethods{{
      {MethodNamed("UpsertPoints"), Receipt::KIND_UPSERT, AsyncService::kUpsert,
       [](const Receipt& receipt) { return Serialize(EncodeUpsert(receipt)); }},
      {MethodNamed("UpdatePoints"), Receipt::KIND_UPDATE, AsyncService::kUpdate,
       [](const Receipt& receipt) { return Serialize(EncodeUpdate(receipt)); }},
      {MethodNamed("DeletePoints"), Receipt::KIND_DELETE, AsyncService::kDelete,
       [](const Receipt& receipt) { return Serialize(EncodeDelete(receipt)); }},
  }};
  return kMethods;
}

class WriteCalls::WriteCall final : public AsyncCall {
 public:
  WriteCall(WriteCalls& owner, const WriteMethod& method)
      : AsyncCall(owner.loop_), owner_(owner), method_(method) {
    grpc::ServerCompletionQueue* events = owner.loop_.queue();
    owner.service_.RequestAsyncUnary(method.number, &context(), &raw_request(), &replier_, events,
                                     events, on_arrived());
  }

  const PointRequest& request() const { return request_; }
  size_t bytes() const { return bytes_; }
  bool IsLarge() const { return bytes_ >= kFullRequestGroupBytes / 4; }

  // Each of these ends the call, which may be gone when they return.
  void Refuse(const absl::Status& cause) {
    permit()->Record(request_.proto(), cause, {});
    Reply(cause);
  }
  void Reply(const absl::StatusOr<Receipt>& outcome) {
    const grpc::Status status = Conclude(outcome.status());
    const Receipt& receipt = outcome.ok() ? *outcome : Receipt::default_instance();
    replier_.Finish(method_.encode(receipt), status, on_finished());
  }

 private:
  void OnArrived() override {
    new WriteCall(owner_, method_);
    bytes_ = raw_request().Length();
    const absl::Status admitted = std::visit(
        [this](auto& message) { return Admit(owner_.gate_, method_.method, message); }, message_);
    if (!admitted.ok()) return Reply(admitted);
    owner_.Serve(this);
  }

  WriteCalls& owner_;
  const WriteMethod& method_;
  grpc::ServerAsyncResponseWriter<grpc::ByteBuffer> replier_{&context()};
  PointMessage message_ = NewPointMessage(method_.kind);
  const PointRequest request_ = PointRequest::Of(message_);
  size_t bytes_ = 0;
};

WriteCalls::WriteCalls(Gate& gate, AsyncService& service, EventLoop& loop)
    : gate_(gate), service_(service), loop_(loop) {
  // Calls of each method that gRPC can start before a thread looks at them.
  constexpr int kAwaitedCalls = 64;
  for (int count = 0; count < kAwaitedCalls; ++count) {
    for (const WriteMethod& method : WriteMethods()) new WriteCall(*this, method);
  }
}

void WriteCalls::Serve(WriteCall* call) {
  if (call->IsLarge()) {
    const absl::Status ran = loop_.RunBlocking([call] {
      std::vector group{call};
      const Outcomes outcomes = Write(group);
      Reply(group, outcomes);
    });
    if (!ran.ok()) call->Refuse(ran);
  } else if (Enqueue(call)) {
    const std::string tree = call->request().tree();
    if (const absl::Status ran = loop_.RunBlocking([&] { ServeLane(tree); }); !ran.ok())
      RefuseLane(tree, ran);
  }
}

bool WriteCalls::Enqueue(WriteCall* call) {
  const std::lock_guard lock(mutex_);
  const auto [lane, is_new] = lanes_.try_emplace(call->request().tree());
  lane->second.calls.push_back(call);
  if (lane->second.calls.size() == lane->second.expected) lane->second.filled.notify_one();
  return is_new;
}

// After each group, it gives that group's callers time to come back and join those that wait.
// Otherwise they would take turns in two small groups, each of which pays for a whole sync.
void WriteCalls::ServeLane(const std::string& tree) {
  for (std::vector<WriteCall*> group; !(group = NextGroup(tree)).empty();) {
    const Clock::time_point start = Clock::now();
    if (group.size() >= kEnoughCalls) loop_.NoteCrowd();
    const Outcomes outcomes = Write(group);
    Expect(tree, group.size());  // Before any of them can be back.
    Reply(group, outcomes);
    Linger(tree, Clock::now() - start);
  }
}

void WriteCalls::RefuseLane(const std::string& tree, const absl::Status& cause) {
  for (std::vector<WriteCall*> group; !(group = NextGroup(tree)).empty();) {
    for (WriteCall* call : group) call->Refuse(cause);
  }
}

void WriteCalls::Expect(const std::string& tree, size_t callers) {
  const std::lock_guard lock(mutex_);
  Lane& lane = lanes_.at(tree);
  lane.expected = std::min(lane.calls.size() + callers, kEnoughCalls);
}

// Waits for the expected calls for as long as the last group took, and never for a lone caller. A
// crowd gets longer, since its callers take longer to send their next calls than to be answered.
void WriteCalls::Linger(const std::string& tree, Clock::duration took) {
  constexpr Clock::duration kLongest = std::chrono::milliseconds(5);
  std::unique_lock lock(mutex_);
  Lane& lane = lanes_.at(tree);
  if (lane.expected <= 1) return;
  const int patience = lane.expected == kEnoughCalls ? 3 : 1;
  lane.filled.wait_for(lock, std::min(patience * took, kLongest),
                       [&] { return lane.calls.size() >= lane.expected; });
}

// Removes the lane if it is empty.
std::vector<WriteCalls::WriteCall*> WriteCalls::NextGroup(const std::string& tree) {
  const std::lock_guard lock(mutex_);
  std::deque<WriteCall*>& lane = lanes_.at(tree).calls;
  std::vector<WriteCall*> group;
  for (size_t bytes = 0; !lane.empty() && bytes < kFullRequestGroupBytes; lane.pop_front())
    bytes += group.emplace_back(lane.front())->bytes();
  if (group.empty()) lanes_.erase(tree);
  return group;
}

Outcomes WriteCalls::Write(std::vector<WriteCall*>& group) {
  std::erase_if(group, [](WriteCall* call) {
    const absl::Status stopped = call->CheckStop();
    if (!stopped.ok()) call->Refuse(stopped);
    return !stopped.ok();
  });
  if (group.empty()) return {};
  const Call all{[&] {
    const bool is_wanted =
        std::ranges::any_of(group, [](WriteCall* call) { return call->CheckStop().ok(); });
    return is_wanted ? absl::OkStatus() : group[0]->CheckStop();
  }};
  std::vector<PointRequest> requests(group.size());
  std::ranges::transform(group, requests.begin(), &WriteCall::request);
  return WriteAndRecord(all, requests, [&](size_t index) { return group[index]->permit(); });
}

void WriteCalls::Reply(std::span<WriteCall* const> group, const Outcomes& outcomes) {
  for (size_t index = 0; index < group.size(); ++index) group[index]->Reply(outcomes[index]);
}

}  // namespace farpoint
