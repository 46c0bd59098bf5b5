// Reads what the user typed as ids, distances and points of a given tree.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "client/cli/arguments.h"
#include "client/cli/progress.h"

namespace farpoint::cli {

absl::StatusOr<v1::Tree> FetchTree(const Client& client, const std::string& name,
                                   uint64_t min_version = 0);

absl::StatusOr<v1::Ids> ParseIds(std::string_view flag, const std::vector<std::string>& texts,
                                 const v1::TreeConfig& config);
absl::StatusOr<v1::Id> ParseId(std::string_view flag, const std::string& text,
                               const v1::TreeConfig& config);

// Parses a distance, which may have a unit if the metric has any: "50km" is 50000 on a haversine
// tree.
absl::StatusOr<double> ParseDistance(std::string_view flag, std::string_view text,
                                     v1::Metric metric);

// Parses conditions of the form TAG=VALUE, TAG!=VALUE, "TAG in (A,B)" or "TAG not in (A,B)". Warns
// on standard error about a tag that the tree does not have.
absl::StatusOr<v1::Filter> ParseFilter(std::string_view flag,
                                       const std::vector<std::string>& conditions,
                                       const v1::Tree& tree);

// Returns a request with the fields that queries share filled in from the command line.
template <typename Request>
absl::StatusOr<Request> NewQuery(const Arguments& arguments, const v1::Tree& tree) {
  Request request;
  request.set_tree(arguments.tree);
  request.set_min_version(arguments.min_version);
  ASSIGN_OR_RETURN(*request.mutable_filter(), ParseFilter("--where", arguments.where, tree));
  if constexpr (requires { request.include_points(); }) {
    request.set_include_points(arguments.with_points);
    request.set_include_tags(arguments.with_tags);
  }
  if constexpr (requires { request.k(); }) {
    if (arguments.k) request.set_k(*arguments.k);
  }
  return request;
}

// Calls `take` with each batch of the points given by --point, --text, --queries or --seeds.
absl::Status ForEachBatchOfPoints(
    const Arguments& arguments, const v1::TreeConfig& config, Progress& progress,
    const std::function<absl::Status(v1::Points, size_t count)>& take);

}  // namespace farpoint::cli
