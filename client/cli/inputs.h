// Reads what the user typed as ids, distances and points of a given tree.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "client/cli/arguments.h"
#include "client/cli/conditions.h"
#include "client/cli/filters.h"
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

absl::Status CheckUtf8(std::string_view flag, const std::string& text);
// Parses numbers between commas.
absl::StatusOr<std::vector<double>> ParseNumbers(std::string_view flag, const std::string& text);
// Appends one point: its coordinates, its bits or its text.
absl::Status AddPoint(std::string_view flag, const std::string& text, const v1::TreeConfig& config,
                      v1::Points& points);
// The points of --point or --text.
absl::StatusOr<v1::Points> ParsePoints(const Arguments& arguments, const v1::TreeConfig& config);

// Returns a request with the fields that queries share filled in from the command line.
template <typename Request>
absl::StatusOr<Request> NewQuery(const Arguments& arguments, const v1::Tree& tree) {
  Request request;
  request.set_tree(arguments.tree);
  request.set_min_version(arguments.min_version);
  ASSIGN_OR_RETURN(*request.mutable_filter(), ParseFilter(arguments.filter, tree));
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

// Appends them all to one message, and returns their number.
absl::StatusOr<size_t> ReadAllPoints(const Arguments& arguments, const v1::TreeConfig& config,
                                     v1::Points& all);

}  // namespace farpoint::cli
