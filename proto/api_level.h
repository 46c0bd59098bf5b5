// Which servers know all of a request. See GetServerResponse.api_level.
#pragma once

#include <algorithm>
#include <cstdint>

#include "farpoint/v1/watch.pb.h"

namespace farpoint {

inline constexpr uint32_t kApiLevel = 3;

inline uint32_t ApiLevelOf(const v1::Filter& filter) {
  const auto has_values = [](const v1::Filter::Condition& condition) {
    return condition.test_case() == v1::Filter::Condition::TEST_NOT_SET;
  };
  return std::ranges::all_of(filter.conditions(), has_values) ? 1 : 2;
}

inline uint32_t ApiLevelOf(const v1::UpsertPointsRequest& request) {
  return request.ttl_seconds().empty() && !request.has_min_separation() ? 1 : 2;
}
inline uint32_t ApiLevelOf(const v1::DeletePointsRequest& request) {
  return request.has_filter() ? 2 : 1;
}
inline uint32_t ApiLevelOf(const v1::UpdatePointsRequest& /*request*/) { return 2; }
inline uint32_t ApiLevelOf(const v1::WithinRequest& request) {
  return request.radii().empty() ? ApiLevelOf(request.filter()) : 3;
}
inline uint32_t ApiLevelOf(const v1::WatchRequest& request) {
  return std::max<uint32_t>(ApiLevelOf(request.within()), 2);
}

// Of any other request.
uint32_t ApiLevelOf(const auto& request) {
  uint32_t level = 1;
  const auto note = [&](const v1::Filter& filter) { level = std::max(level, ApiLevelOf(filter)); };
  if constexpr (requires { request.filter(); }) note(request.filter());
  if constexpr (requires { request.other_filter(); }) note(request.other_filter());
  if constexpr (requires { request.options(); }) note(request.options().seed_filter());
  return level;
}

}  // namespace farpoint
