#include "server/api/expirer.h"

#include <spdlog/spdlog.h>

#include "base/errors.h"
#include "server/api/encode.h"
#include "server/index/guarded.h"

namespace farpoint {

absl::Status DeleteDue(const Api& api, const Tree& tree, const StopCheck& stop,
                       int64_t unix_milliseconds) {
  constexpr size_t kFullRequestBytes = 1 << 20;
  const WriteContext origin{.unix_milliseconds = unix_milliseconds};
  v1::DeletePointsRequest request;
  request.set_tree(tree.name());
  size_t bytes = 0;
  const auto send = [&] {
    const PointRequest expiry{.message = &request, .origin = &origin, .is_expiry = true};
    absl::Status status = api.WritePoints({stop}, {&expiry, 1})[0].status();
    request.clear_ids();
    bytes = 0;
    return status;
  };
  const std::shared_ptr<const Version> version = tree.Current();
  for (const Part& part : version->snapshot.parts) {
    if (part.first_expiry() > unix_milliseconds) continue;
    for (Row row = 0; row < part.segment->size(); ++row) {
      const LabeledPoint point = part.At(row);
      if (point.expiry() > unix_milliseconds || !part.Has(row)) continue;
      bytes += AddId(point.id(), tree.config().id_type, *request.mutable_ids());
      if (bytes >= kFullRequestBytes) RETURN_IF_ERROR(send());
    }
  }
  return bytes == 0 ? absl::OkStatus() : send();
}

Expirer::Expirer(const Api& api) : api_(api) {
  Survey();
  std::unique_lock lock(mutex_);
  changed_.wait_for(lock, std::chrono::seconds(2), [this] { return deleting_.empty(); });
  surveyor_ = std::jthread([this] {
    constexpr std::chrono::milliseconds kInterval{250};
    const std::stop_token stop = stop_.get_token();
    for (std::unique_lock waiting(mutex_, std::defer_lock); !stop.stop_requested();) {
      Survey();
      waiting.lock();
      changed_.wait_for(waiting, stop, kInterval, [] { return false; });
      waiting.unlock();
    }
  });
}

Expirer::~Expirer() { stop_.request_stop(); }

void Expirer::Survey() {
  for (const auto& [name, entry] : api_.catalog().List()) {
    if (!entry.ok() || !(*entry)->SurveyExpiries(UnixMilliseconds())) continue;
    const std::lock_guard lock(mutex_);
    if (deleting_.insert(*entry).second) workers_.Post([this, tree = *entry] { Delete(tree); });
  }
}

void Expirer::Delete(const std::shared_ptr<Tree>& tree) {
  const StopCheck stop = [this] {
    return stop_.stop_requested() ? absl::CancelledError() : absl::OkStatus();
  };
  absl::Status status = stop();
  if (status.ok())
    status = Guarded([&] { return DeleteDue(api_, *tree, stop, UnixMilliseconds()); });
  const bool has_failed = IsTransient(status) && stop().ok();  // Or else the tree was dropped.
  const std::lock_guard lock(mutex_);
  if (!std::exchange(is_failing_, has_failed) && has_failed)
    spdlog::warn("hiding expired points, which cannot be deleted for now: {}", MessageOf(status));
  deleting_.erase(tree);
  changed_.notify_all();
}

}  // namespace farpoint
