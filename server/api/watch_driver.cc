#include "server/api/watch_driver.h"

#include <utility>

namespace farpoint {

WatchDriver::WatchDriver(WorkerPool& workers, const Gate::Permit& permit, v1::WatchRequest request,
                         StopCheck stop, Deliver deliver)
    : workers_(workers),
      permit_(permit),
      stop_(std::move(stop)),
      deliver_(std::move(deliver)),
      watch_(std::move(request), [this] { Wake(); }) {}

void WatchDriver::AskForNext() {
  workers_.Post([this] { Step(); });
}

void WatchDriver::Wake() {
  const std::lock_guard lock(mutex_);
  if (std::exchange(is_asleep_, false)) return AskForNext();
  is_woken_ = true;
}

void WatchDriver::Step() {
  if (absl::Status stopped = stop_(); !stopped.ok()) return Hand(std::move(stopped));
  const absl::StatusOr<bool> had_news = change_.chunks.empty() ? FindChange() : true;
  if (!had_news.ok()) return Hand(had_news.status());
  if (!change_.chunks.empty()) {
    v1::WatchResponse chunk = std::move(change_.chunks.front());
    change_.chunks.pop_front();
    return Hand(std::move(chunk));
  }
  if (*had_news || !FallAsleep()) AskForNext();
}

// Returns false if it was woken meanwhile.
bool WatchDriver::FallAsleep() {
  const std::lock_guard lock(mutex_);
  return is_asleep_ = !std::exchange(is_woken_, false);
}

absl::StatusOr<bool> WatchDriver::FindChange() {
  change_ = {};
  bool had_news = false;
  const auto next = [&](const Api& api) -> absl::Status {
    ASSIGN_OR_RETURN(std::optional<Watch::Change> change, watch_.Next(api, stop_));
    had_news = change.has_value();
    if (change) change_ = *std::move(change);
    return absl::OkStatus();
  };
  // The first step is what the log and the metrics know as the call.
  RETURN_IF_ERROR(std::exchange(has_begun_, true)
                      ? permit_.Run(next)
                      : permit_.Serve(watch_.request(), watch_.request().ByteSizeLong(), next));
  return had_news;
}

void WatchDriver::Hand(absl::StatusOr<v1::WatchResponse> next) const {
  const Deliver deliver = deliver_;  // The driver may be gone before that returns.
  deliver(std::move(next));
}

}  // namespace farpoint
