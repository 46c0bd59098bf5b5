#pragma once

#include <fmt/core.h>

#include <chrono>
#include <memory>
#include <thread>

#include "server/api/expirer.h"
#include "tests/support/expect.h"
#include "tests/support/messages.h"
#include "tests/support/model.h"

namespace farpoint::test {

// Waits for background work, for as long as the slowest machine could need.
inline bool Eventually(const std::function<bool()>& condition) {
  for (int tries = 0; tries < 12'000; ++tries) {
    if (condition()) return true;
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
  return false;
}

inline constexpr Space kCube{MetricKind::kEuclidean, 3, Dtype::kF64};
// Long enough that updates amend its labels.
inline constexpr Space kEmbedding{MetricKind::kEuclidean, 32, Dtype::kF32};

// The handlers on a data folder of their own.
class ApiFixture : public testing::Test {
 protected:
  // It opens at its first use, with the options as they are then.
  LocalBackend& api() {
    if (!backend_) backend_ = Ok(LocalBackend::Open(catalog_options_, api_options_));
    return *backend_;
  }
  void Close() { backend_.reset(); }

  void Create(const std::string& tree, const std::string& config) {
    Ok(api().CreateTree(Text{fmt::format("tree: '{}' config {{ {} }}", tree, config)}));
  }

  // The tree "L": a = 0, b = 1, c = 4 and d = 10.
  void CreateL() {
    Create("L", "metric: METRIC_EUCLIDEAN dimension: 1 id_type: ID_TYPE_STRING");
    Ok(api().UpsertPoints(Text{
        "tree: 'L' ids { strings: ['a', 'b', 'c', 'd'] } points { coordinates: [0, 1, 4, 10] }"}));
  }

  // Uniform points under the ids from `first_id` on.
  static v1::UpsertPointsRequest UniformBatch(const std::string& tree, const Space& space,
                                              uint64_t first_id, size_t count, Random& random) {
    v1::UpsertPointsRequest request;
    request.set_tree(tree);
    for (size_t row = 0; row < count; ++row) {
      request.mutable_ids()->add_uints(first_id + row);
      PutValue(RandomValue(space, Shape::kUniform, random), space, *request.mutable_points());
    }
    return request;
  }

  // Deletes the points of a tree that will be due in so many milliseconds.
  void ExpireIn(const std::string& tree, int64_t milliseconds) {
    Ok(DeleteDue(api().api(), *Ok(api().catalog().Find(tree)), nullptr,
                 UnixMilliseconds() + milliseconds));
  }
  // Makes a point of "L" overdue, by a write from long ago. Nothing here deletes it unasked.
  void MakeOverdue(const std::string& id) {
    const v1::UpdatePointsRequest request =
        Text{"tree: 'L' ttl_seconds: 1 ids { strings: '" + id + "' }"};
    const WriteContext origin{.unix_milliseconds = UnixMilliseconds() - 60'000};
    const PointRequest update{.message = &request, .origin = &origin};
    Ok(api().api().WritePoints({}, {&update, 1})[0]);
  }

  v1::Tree Describe(const std::string& tree) {
    return Ok(api().GetTree(Text{"tree: '" + tree + "'"})).tree();
  }

  static constexpr const char* kCubeConfig = "metric: METRIC_EUCLIDEAN dimension: 3";

  TempFolder folder_;
  CatalogOptions catalog_options_{.store = {folder_.path() / "data"}};
  ApiOptions api_options_;
  Random random_{1};

 private:
  std::unique_ptr<LocalBackend> backend_;
};

}  // namespace farpoint::test
