#include "server/api/gate.h"

#include <fmt/core.h>
#include <spdlog/spdlog.h>

#include <array>
#include <new>
#include <thread>

#include "absl/cleanup/cleanup.h"
#include "base/errors.h"
#include "server/api/api.h"

namespace farpoint {
namespace {

using Clock = std::chrono::steady_clock;

// For example: Nearest on "cities".
std::string Describe(const Method& method, const google::protobuf::Message& request) {
  const auto* tree = request.GetDescriptor()->FindFieldByName("tree");
  if (tree == nullptr) return method.name;
  return fmt::format("{} on {}", method.name,
                     Quote(request.GetReflection()->GetString(request, tree)));
}

// Sets `served` to the number of requests that succeeded.
absl::Status Handle(const Api& api, std::span<const google::protobuf::Message* const> requests,
                    absl::FunctionRef<absl::Status(const Api&, size_t&)> handle, size_t& served) {
  absl::Status fits;
  for (; served < requests.size(); ++served) {
    fits = CheckLimit("the size of the request", requests[served]->ByteSizeLong(),
                      "max-message-size", api.limits().max_message_size);
    if (!fits.ok()) break;
  }
  try {
    if (served > 0) RETURN_IF_ERROR(handle(api, served));
    return fits;
  } catch (const std::bad_alloc&) {
    served = 0;
    return OutOfMemory();
  }
}

}  // namespace

absl::StatusOr<Gate::Permit> Gate::Admit(const Method& method, std::string_view authorization) {
  absl::StatusOr<Permit> permit = Check(method, authorization);
  if (!permit.ok()) options_.on_call(method.name, permit.status(), {});
  return permit;
}

absl::StatusOr<Gate::Permit> Gate::Check(const Method& method, std::string_view authorization) {
  const Permission permission = options_.keys.PermissionOf(authorization);
  if (permission == Permission::kNone) {
    return Error(kKeyRequired,
                 authorization.empty()
                     ? "this server needs an API key, in the header \"authorization: Bearer KEY\""
                     : "this server does not know that API key");
  }
  if (permission < method.needs)
    return Error(kKeyReadOnly, fmt::format("{} needs a read-write API key", method.name));
  Permit permit(*this, method);
  if (++admitted_ <= options_.max_calls) return permit;
  return Error(
      kAtCapacity,
      fmt::format("the server is at its --max-calls of {}; try again shortly", options_.max_calls),
      {{"limit", "max-calls"}});
}

absl::Status Gate::Permit::Serve(const google::protobuf::Message& request,
                                 absl::FunctionRef<absl::Status(const Api&)> handle) const {
  return ServeAll(std::array{&request}, [&](const Api& api, size_t& count) {
    absl::Status status = handle(api);
    if (!status.ok()) count = 0;
    return status;
  });
}

absl::Status Gate::Permit::ServeAll(
    std::span<const google::protobuf::Message* const> requests,
    absl::FunctionRef<absl::Status(const Api&, size_t& count)> handle) const {
  ++gate_->handling_;
  const absl::Cleanup done = [this] { --gate_->handling_; };
  const Clock::time_point start = Clock::now();
  size_t served = 0;
  absl::Status status =
      gate_->IsOpen()
          ? Handle(*gate_->api_, requests, handle, served)
          : Error(kNotServing, gate_->draining_
                                   ? "the server is shutting down"
                                   : "the server is still loading its trees, or catching up");
  const Clock::duration elapsed = Clock::now() - start;
  for (size_t index = 0; index < served; ++index)
    gate_->options_.on_call(method_->name, absl::OkStatus(), elapsed);
  if (!status.ok()) gate_->options_.on_call(method_->name, status, elapsed);
  gate_->Log(*method_, *requests[status.ok() ? 0 : served], status, elapsed);
  return status;
}

void Gate::Drain(std::chrono::milliseconds grace) {
  draining_ = true;
  const Clock::time_point deadline = Clock::now() + grace;
  while (handling_ > 0 && Clock::now() < deadline)
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
}

void Gate::Log(const Method& method, const google::protobuf::Message& request,
               const absl::Status& status, std::chrono::duration<double> elapsed) const {
  const bool our_fault = absl::IsDataLoss(status) || absl::IsInternal(status) ||
                         ReasonOf(status) == kStorageFailed.name;
  const auto level =
      our_fault || elapsed >= options_.slow_call ? spdlog::level::warn : spdlog::level::debug;
  if (!spdlog::should_log(level)) return;
  spdlog::log(level, "{}{} took {:.3f} s{}{}", elapsed >= options_.slow_call ? "slow call: " : "",
              Describe(method, request), elapsed.count(),
              status.ok() ? "" : " and failed: ", MessageOf(status));
}

}  // namespace farpoint
