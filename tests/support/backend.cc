#include "tests/support/backend.h"

#include <atomic>
#include <cstdlib>
#include <stdexcept>

#include "proto/chunks.h"
#include "server/api/watch.h"

namespace farpoint::test {
namespace {

template <typename Request, typename Response>
absl::StatusOr<Response> Handle(const Api& api, UnaryHandler<Request, Response> handler,
                                const Call& call, const Request& request) {
  return (api.*handler)(call, request);
}

// Also holds every stream to the promises of service.proto.
template <typename Request, typename Response>
absl::StatusOr<Response> Handle(const Api& api, StreamHandler<Request, Response> handler,
                                const Call& call, const Request& request) {
  Response whole;
  bool ended = false;
  RETURN_IF_ERROR((api.*handler)(call, request, [&](const Response& chunk, bool last) {
    if (std::exchange(ended, last)) throw std::logic_error("a chunk follows the last");
    if (chunk.ByteSizeLong() > 3'000'000) throw std::logic_error("a chunk is too large");
    whole.MergeFrom(chunk);
    return absl::OkStatus();
  }));
  if (!ended) throw std::logic_error("no chunk is the last");
  JoinTags(whole);
  return whole;
}

}  // namespace

absl::StatusOr<std::unique_ptr<LocalBackend>> LocalBackend::Open(const CatalogOptions& catalog,
                                                                 const ApiOptions& api) {
  ASSIGN_OR_RETURN(std::unique_ptr<Catalog> opened, Catalog::Open(catalog));
  return std::unique_ptr<LocalBackend>(new LocalBackend(std::move(opened), api));
}

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are names.
#define FARPOINT_DEFINE(Name)                                                                      \
  absl::StatusOr<v1::Name##Response> LocalBackend::Name(const v1::Name##Request& request) const {  \
    return Handle(api_, &Api::Name, call_, request);                                               \
  }                                                                                                \
  absl::StatusOr<v1::Name##Response> RemoteBackend::Name(const v1::Name##Request& request) const { \
    return client_.Name(request);                                                                  \
  }
FARPOINT_API_METHODS(FARPOINT_DEFINE, FARPOINT_DEFINE)
// NOLINTEND(bugprone-macro-parentheses)

absl::Status LocalBackend::Watch(const v1::WatchRequest& request,
                                 const OnChunk<v1::WatchResponse>& on_change,
                                 const std::stop_token& stop) const {
  std::atomic<bool> is_woken = false;
  const auto wake = [&] {
    is_woken = true;
    is_woken.notify_one();
  };
  const std::stop_callback on_stop(stop, wake);
  farpoint::Watch watch(request, wake);
  for (; !stop.stop_requested(); is_woken = false) {
    ASSIGN_OR_RETURN(const std::optional<Watch::Change> change, watch.Next(api_, nullptr));
    if (change) {
      v1::WatchResponse whole;
      for (const v1::WatchResponse& chunk : change->chunks) whole.MergeFrom(chunk);
      if (!change->chunks.empty()) RETURN_IF_ERROR(on_change(whole));
    } else {
      is_woken.wait(false);
    }
  }
  return absl::OkStatus();
}

TempFolder::TempFolder() {
  std::string name = std::filesystem::temp_directory_path() / "farpoint-XXXXXX";
  if (mkdtemp(name.data()) == nullptr) throw std::runtime_error("cannot make " + name);
  path_ = name;
}

TempFolder::~TempFolder() {
  std::error_code ignored;
  std::filesystem::remove_all(path_, ignored);
}

uint64_t TempFolder::Bytes() const {
  uint64_t bytes = 0;
  std::error_code error;
  for (const auto& file : std::filesystem::recursive_directory_iterator(path_)) {
    if (const uint64_t size = file.file_size(error); !error) bytes += size;
  }
  return bytes;
}

}  // namespace farpoint::test
