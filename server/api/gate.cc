#include "server/api/gate.h"

#include <fmt/core.h>
#include <spdlog/spdlog.h>

#include <thread>

#include "absl/cleanup/cleanup.h"
#include "base/errors.h"
#include "server/api/api.h"
#include "server/index/guarded.h"

namespace farpoint {
namespace {

using Clock = std::chrono::steady_clock;

// For example: Nearest on "cities".
std::string Describe(const Method& method, const google::protobuf::Message& request) {
  const auto* tree = request.GetDescriptor()->FindFieldByName("tree");
  const std::string name = tree == nullptr ? "" : request.GetReflection()->GetString(request, tree);
  return name.empty() ? method.name : fmt::format("{} on {}", method.name, Quote(name));
}

bool IsOurFault(const absl::Status& status) {
  return !status.ok() && (absl::IsDataLoss(status) || absl::IsInternal(status) ||
                          ReasonOf(status) == kStorageFailed.name);
}

bool IsForLackOfRoom(const absl::Status& status) {
  return absl::IsResourceExhausted(status) ||
         (absl::IsUnavailable(status) && ReasonOf(status) == kLogFull.name);
}

}  // namespace

Gate::Gate(GateOptions options) : options_(std::move(options)), log_(spdlog::default_logger()) {}

absl::StatusOr<Gate::Permit> Gate::Admit(const Method& method, std::string_view authorization) {
  RETURN_IF_ERROR(Authorize(method, authorization));
  Permit permit(*this, method);
  const size_t most = method.is_watch ? options_.max_watches : options_.max_calls;
  if (++CountOf(method) <= most) return permit;
  const std::string flag = method.is_watch ? "max-watches" : "max-calls";
  absl::Status full = Error(
      kAtCapacity, fmt::format("the server is at its --{} of {}; try again shortly", flag, most),
      {{"limit", flag}});
  options_.on_call(method.name, full, {});
  if (IsWarningDue()) log_->warn("{} was refused: {}", method.name, MessageOf(full));
  return full;
}

absl::Status Gate::Authorize(const Method& method, std::string_view authorization) const {
  absl::Status status = CheckKey(method, authorization);
  if (!status.ok()) options_.on_call(method.name, status, {});
  return status;
}

absl::Status Gate::CheckKey(const Method& method, std::string_view authorization) const {
  const Permission permission = options_.keys.PermissionOf(authorization);
  if (permission == Permission::kNone) {
    return Error(kKeyRequired,
                 authorization.empty()
                     ? "this server needs an API key, in the header \"authorization: Bearer KEY\""
                     : "this server does not know that API key");
  }
  if (permission < method.needs)
    return Error(kKeyReadOnly, fmt::format("{} needs a read-write API key", method.name));
  return absl::OkStatus();
}

absl::Status Gate::CheckOpen() const {
  if (IsOpen()) return absl::OkStatus();
  return Error(kNotServing, draining_ ? "the server is shutting down"
                                      : "the server is still loading its trees, or catching up");
}

absl::StatusOr<Reservation> Gate::Reserve(size_t bytes) const {
  RETURN_IF_ERROR(CheckOpen());
  return api_.load()->catalog().memory().Reserve(bytes);
}

absl::StatusOr<Reservation> Gate::Permit::Parse(
    size_t size, absl::FunctionRef<size_t()> parsed_bytes,
    absl::FunctionRef<absl::Status(google::protobuf::Message&)> parse,
    google::protobuf::Message& request) const {
  Reservation room;
  absl::Status status = Guarded([&]() -> absl::Status {
    if (size <= kSmallMessageBytes) return parse(request);
    RETURN_IF_ERROR(gate_->CheckOpen());
    const Api& api = *gate_->api_;
    RETURN_IF_ERROR(CheckRequestSize(size, api.limits()));
    ASSIGN_OR_RETURN(room, api.catalog().memory().ReserveForRequest(size + parsed_bytes()));
    // If memory runs out, this is freed first, which leaves some for the error.
    const std::unique_ptr<google::protobuf::Message> parsed(request.New());
    RETURN_IF_ERROR(parse(*parsed));
    request.GetReflection()->Swap(&request, parsed.get());
    return absl::OkStatus();
  });
  if (status.ok()) return room;
  Record(request, status, {});
  return status;
}

absl::Status Gate::Permit::Serve(const google::protobuf::Message& request, size_t size,
                                 absl::FunctionRef<absl::Status(const Api&)> handle) const {
  const Clock::time_point start = Clock::now();
  absl::Status status = Run([&](const Api& api) {
    // What counts is its usual encoding, which takes time to measure.
    if (size > api.limits().max_message_size)
      RETURN_IF_ERROR(CheckRequestSize(request.ByteSizeLong(), api.limits()));
    return handle(api);
  });
  Record(request, status, Clock::now() - start);
  return status;
}

absl::Status Gate::Permit::Run(absl::FunctionRef<absl::Status(const Api&)> handle) const {
  ++gate_->handling_;
  const absl::Cleanup done = [this] { --gate_->handling_; };
  RETURN_IF_ERROR(gate_->CheckOpen());
  return Guarded([&] { return handle(*gate_->api_); });
}

void Gate::Drain(std::chrono::milliseconds grace) {
  draining_ = true;
  const Clock::time_point deadline = Clock::now() + grace;
  while (handling_ > 0 && Clock::now() < deadline)
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
}

// A full server refuses many calls, and one line a second tells as much.
bool Gate::IsWarningDue() const {
  const Clock::time_point now = Clock::now();
  Clock::time_point due = next_warning_;
  return now >= due && next_warning_.compare_exchange_strong(due, now + std::chrono::seconds(1));
}

void Gate::Log(const Method& method, const google::protobuf::Message& request,
               const absl::Status& status, std::chrono::duration<double> elapsed) const {
  options_.on_call(method.name, status, elapsed);
  const bool is_slow = elapsed >= options_.slow_call;
  const bool warns = is_slow || IsOurFault(status) || (IsForLackOfRoom(status) && IsWarningDue());
  const auto level = warns ? spdlog::level::warn : spdlog::level::debug;
  if (!log_->should_log(level)) return;
  log_->log(level, "{}{} took {:.3f} s{}{}", is_slow ? "slow call: " : "",
            Describe(method, request), elapsed.count(),
            status.ok() ? "" : " and failed: ", MessageOf(status));
}

}  // namespace farpoint
