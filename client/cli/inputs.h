// Reads what the user typed as ids, distances and points of a given tree.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "client/cli/arguments.h"
#include "client/cli/progress.h"

namespace farpoint::cli {

absl::StatusOr<v1::Tree> FetchTree(const Client& client, const std::string& name);

absl::StatusOr<v1::Ids> ParseIds(std::string_view flag, const std::vector<std::string>& texts,
                                 const v1::TreeConfig& config);
absl::StatusOr<v1::Id> ParseId(std::string_view flag, const std::string& text,
                               const v1::TreeConfig& config);

// A number, with a unit if the metric has any: "50km" is 50000 on a haversine tree.
absl::StatusOr<double> ParseDistance(std::string_view flag, std::string_view text,
                                     v1::Metric metric);

// Passes on the points of --point, --text or the file, a batch at a time.
absl::Status ForEachBatchOfPoints(
    const Arguments& arguments, const v1::TreeConfig& config, Progress& progress,
    const std::function<absl::Status(v1::Points, size_t count)>& take);

}  // namespace farpoint::cli
