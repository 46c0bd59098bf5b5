// The commands that read the greedy order.
#include <fmt/core.h>

#include <cmath>

#include "client/cli/commands.h"
#include "client/cli/inputs.h"
#include "client/cli/text.h"
#include "client/formats/number.h"

namespace farpoint::cli {
namespace {

template <typename Request, typename Response>
using Ask = absl::Status (Client::*)(const Request&, const OnChunk<Response>&) const;

const v1::Order& OrderOf(const v1::KCenterResponse& chunk) { return chunk.centers(); }
const v1::Order& OrderOf(const auto& chunk) { return chunk.order(); }

absl::StatusOr<v1::OrderOptions> OptionsOf(const Arguments& arguments,
                                           const v1::TreeConfig& config) {
  v1::OrderOptions options;
  options.set_approximate(arguments.approximate);
  if (arguments.start) {
    ASSIGN_OR_RETURN(*options.mutable_start(), ParseId("--start", *arguments.start, config));
  }
  return options;
}

template <typename Request, typename Response>
absl::Status PrintOrder(const Client& client, const Arguments& arguments,
                        Ask<Request, Response> ask) {
  constexpr bool kCenters = std::is_same_v<Request, v1::KCenterRequest>;
  ASSIGN_OR_RETURN(const v1::Tree tree, FetchTree(client, arguments.tree));
  const v1::Metric metric = tree.config().metric();
  Request request;
  request.set_tree(arguments.tree);
  ASSIGN_OR_RETURN(*request.mutable_options(), OptionsOf(arguments, tree.config()));
  if constexpr (std::is_same_v<Request, v1::NetRequest>) {
    ASSIGN_OR_RETURN(const double radius, ParseDistance("--radius", arguments.radius, metric));
    request.set_radius(radius);
  } else {
    request.set_k(arguments.k);
  }

  Report report(arguments.output, kCenters ? "centers" : "points",
                {"id", "insertion_distance", "predecessor"});
  Response last;
  uint64_t rows = 0;
  RETURN_IF_ERROR((client.*ask)(request, [&](const Response& chunk) {
    const v1::Order& order = OrderOf(chunk);
    for (int row = 0; row < order.insertion_distances_size(); ++row, ++rows) {
      const double distance = order.insertion_distances(row);
      RETURN_IF_ERROR(
          report.Add({IdAt(order.ids(), row), Distance{distance, metric},
                      std::isinf(distance) ? Value() : IdAt(order.predecessors(), row)}));
    }
    last = chunk;
    return absl::OkStatus();
  }));

  const auto show = [&](double distance) {
    return std::string(formats::Trim(ForTable(Distance{distance, metric})));
  };
  Facts facts{{"radius", last.radius()},
              {"approximate", last.approximate()},
              {"version", last.version()},
              {"distance_evaluations", last.distance_evaluations()}};
  std::string caption =
      fmt::format("{}{}, covering radius {}{}", Counted(rows, kCenters ? "center" : "point"),
                  last.approximate() ? " (approximate)" : "", last.approximate() ? "at most " : "",
                  show(last.radius()));
  if constexpr (kCenters) {
    facts.emplace(facts.begin() + 1, "lower_bound", last.lower_bound());
    caption += fmt::format("; the best possible is at least {}", show(last.lower_bound()));
  }
  return report.Finish(facts, caption + ".");
}

}  // namespace

absl::Status Prefix(const Client& client, const Arguments& arguments) {
  return PrintOrder<v1::PrefixRequest, v1::PrefixResponse>(client, arguments, &Client::Prefix);
}

absl::Status Net(const Client& client, const Arguments& arguments) {
  return PrintOrder<v1::NetRequest, v1::NetResponse>(client, arguments, &Client::Net);
}

absl::Status KCenter(const Client& client, const Arguments& arguments) {
  return PrintOrder<v1::KCenterRequest, v1::KCenterResponse>(client, arguments, &Client::KCenter);
}

}  // namespace farpoint::cli
