// The API behind one interface, so that a test runs alike in process and against a real server.
#pragma once

#include <filesystem>
#include <memory>

#include "base/errors.h"
#include "client/client.h"
#include "server/api/api.h"

namespace farpoint::test {

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are names.
class Backend {
 public:
  virtual ~Backend() = default;

#define FARPOINT_DECLARE(Name) \
  virtual absl::StatusOr<v1::Name##Response> Name(const v1::Name##Request& request) const = 0;
  FARPOINT_API_METHODS(FARPOINT_DECLARE, FARPOINT_DECLARE)

  // As Client::Watch().
  virtual absl::Status Watch(const v1::WatchRequest& request,
                             const OnChunk<v1::WatchResponse>& on_change,
                             const std::stop_token& stop) const = 0;
};

#define FARPOINT_OVERRIDE(Name) \
  absl::StatusOr<v1::Name##Response> Name(const v1::Name##Request& request) const override;

// The handlers on a catalog of their own.
class LocalBackend final : public Backend {
 public:
  static absl::StatusOr<std::unique_ptr<LocalBackend>> Open(const CatalogOptions& catalog,
                                                            const ApiOptions& api = {});

  Catalog& catalog() const { return *catalog_; }
  const Api& api() const { return api_; }
  // Applies to all later calls.
  void set_stop(StopCheck stop) { call_.stop = std::move(stop); }

  FARPOINT_API_METHODS(FARPOINT_OVERRIDE, FARPOINT_OVERRIDE)
  absl::Status Watch(const v1::WatchRequest& request, const OnChunk<v1::WatchResponse>& on_change,
                     const std::stop_token& stop) const override;

 private:
  LocalBackend(std::unique_ptr<Catalog> catalog, const ApiOptions& api)
      : catalog_(std::move(catalog)), api_(*catalog_, api) {}

  std::unique_ptr<Catalog> catalog_;
  Api api_;
  Call call_;
};

class RemoteBackend final : public Backend {
 public:
  explicit RemoteBackend(Client client) : client_(std::move(client)) {}

  FARPOINT_API_METHODS(FARPOINT_OVERRIDE, FARPOINT_OVERRIDE)
  absl::Status Watch(const v1::WatchRequest& request, const OnChunk<v1::WatchResponse>& on_change,
                     const std::stop_token& stop) const override {
    return client_.Watch(request, on_change, stop);
  }

 private:
  Client client_;
};
// NOLINTEND(bugprone-macro-parentheses)

// A new folder that is removed with this object.
class TempFolder {
 public:
  TempFolder();
  TempFolder(const TempFolder&) = delete;
  TempFolder& operator=(const TempFolder&) = delete;
  ~TempFolder();

  const std::filesystem::path& path() const { return path_; }
  uint64_t Bytes() const;

 private:
  std::filesystem::path path_;
};

}  // namespace farpoint::test
