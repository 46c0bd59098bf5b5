#include "server/http/json_watch.h"

#include <chrono>
#include <utility>

#include "server/api/json.h"

namespace farpoint {

JsonWatch::JsonWatch(Gate::Permit permit, StopCheck stop, v1::WatchRequest request)
    : permit_(std::move(permit)), stop_(std::move(stop)), watch_(std::move(request), [this] {
        const std::lock_guard lock(mutex_);
        has_news_ = true;
        woken_.notify_one();
      }) {}

absl::StatusOr<std::shared_ptr<JsonWatch>> JsonWatch::Start(Gate::Permit permit, StopCheck stop,
                                                            std::string_view body) {
  v1::WatchRequest request;
  const absl::Status parsed = FromJson(body, request);
  std::shared_ptr<JsonWatch> watch(
      new JsonWatch(std::move(permit), std::move(stop), std::move(request)));
  RETURN_IF_ERROR(watch->permit_.Serve(watch->watch_.request(), [&](const Api& api) {
    return parsed.ok() ? watch->Step(api) : parsed;
  }));
  return watch;
}

absl::Status JsonWatch::Step(const Api& api) {
  ASSIGN_OR_RETURN(std::optional<Watch::Change> change, watch_.Next(api, stop_));
  if (!change) return absl::OkStatus();
  change_ = *std::move(change);
  const std::lock_guard lock(mutex_);
  has_news_ = true;  // There may be more, and no call to say so.
  return absl::OkStatus();
}

absl::StatusOr<std::string> JsonWatch::NextLine() {
  constexpr std::chrono::milliseconds kPatience{200};
  RETURN_IF_ERROR(stop_());
  if (change_.chunks.empty()) {
    change_ = {};
    std::unique_lock lock(mutex_);
    if (!woken_.wait_for(lock, kPatience, [this] { return std::exchange(has_news_, false); }))
      return "";
    lock.unlock();
    RETURN_IF_ERROR(permit_.Run([this](const Api& api) { return Step(api); }));
    if (change_.chunks.empty()) return "";
  }
  std::string line = ToJson(change_.chunks.front()) + "\n";
  change_.chunks.pop_front();
  return line;
}

}  // namespace farpoint
