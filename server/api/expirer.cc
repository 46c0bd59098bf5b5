#include "server/api/expirer.h"

#include <spdlog/spdlog.h>

#include <condition_variable>
#include <mutex>

#include "base/errors.h"
#include "server/api/encode.h"

namespace farpoint {

namespace {

// The points of a tree that are due.
struct Due {
  std::vector<v1::DeletePointsRequest> requests;
  // Their latest expiry, or 0. Unlike the time of day, it stays the same until another point is
  // due, and so do the filters that are made of it.
  int64_t latest = 0;
};

Due FindDue(const Tree& tree, int64_t time) {
  constexpr size_t kFullRequestBytes = 4 << 20;
  const std::shared_ptr<const Version> version = tree.Current();
  Due due;
  size_t bytes = kFullRequestBytes;
  for (const Part& part : version->snapshot.parts) {
    if (part.first_expiry() > time) continue;
    for (Row row = 0; row < part.segment->size(); ++row) {
      const LabeledPoint point = part.At(row);
      if (point.expiry() > time || !part.Has(row)) continue;
      if (bytes >= kFullRequestBytes) {
        due.requests.emplace_back().set_tree(tree.name());
        bytes = 0;
      }
      bytes += AddId(point.id(), tree.config().id_type, *due.requests.back().mutable_ids());
      due.latest = std::max(due.latest, point.expiry());
    }
  }
  return due;
}

}  // namespace

absl::Status ExpireDue(const Api& api, const StopCheck& stop, int64_t unix_milliseconds) {
  const WriteContext origin{.unix_milliseconds = unix_milliseconds};
  absl::Status failure;  // What ails one tree ails all, and may take seconds to show again.
  for (const auto& [name, tree] : api.catalog().List()) {
    if (!tree.ok()) continue;
    const Due due = FindDue(**tree, unix_milliseconds);
    for (const v1::DeletePointsRequest& request : due.requests) {
      if (!failure.ok()) break;
      const PointRequest expiry{.message = &request, .origin = &origin, .is_expiry = true};
      failure = api.WritePoints({stop}, {&expiry, 1})[0].status();
      if (!IsTransient(failure)) failure = absl::OkStatus();  // The tree was dropped.
    }
    (*tree)->HideDue(failure.ok() ? 0 : due.latest);
  }
  return failure;
}

Expirer::Expirer(const Api& api) : api_(api) {
  RunOnce({});
  thread_ = std::jthread([this](const std::stop_token& token) {
    constexpr std::chrono::milliseconds kInterval{250};
    std::mutex mutex;
    std::unique_lock lock(mutex);
    std::condition_variable_any stopped;
    while (!stopped.wait_for(lock, token, kInterval, [&] { return token.stop_requested(); }))
      RunOnce(token);
  });
}

void Expirer::RunOnce(const std::stop_token& token) {
  const StopCheck stop = [&] {
    return token.stop_requested() ? absl::CancelledError() : absl::OkStatus();
  };
  const absl::Status status = ExpireDue(api_, stop, UnixMilliseconds());
  if (!std::exchange(is_failing_, !status.ok()) && is_failing_ && !token.stop_requested())
    spdlog::warn("hiding expired points, which cannot be deleted for now: {}", MessageOf(status));
}

}  // namespace farpoint
