// The commands that search around queries.
#include <fmt/format.h>

#include <chrono>
#include <future>
#include <iostream>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "client/cli/commands.h"
#include "client/cli/inputs.h"
#include "client/cli/point_columns.h"
#include "client/cli/text.h"
#include "client/cli/watch_report.h"

namespace farpoint::cli {
namespace {

// Runs a search and prints its results. It makes one call for each batch of queries, and numbers
// the queries consecutively across the batches. Another thread prints, so that the next call need
// not wait.
class NeighborReport {
 public:
  NeighborReport(const Arguments& arguments, const v1::Tree& tree)
      : arguments_(arguments),
        config_(tree.config()),
        columns_(tree, arguments.with_points, arguments.with_tags),
        report_(arguments.output, arguments.count_only ? "counts" : "neighbors",
                arguments.count_only ? std::vector<std::string>{"query", "count"}
                                     : columns_.Names({"query", "id", "distance"})) {}

  template <typename Request, typename Response>
  absl::Status Run(const Client& client, StreamedCall<Request, Response> call, Request request) {
    ASSIGN_OR_RETURN(*request.mutable_query_ids(), ParseIds("--id", arguments_.ids, config_));
    const auto search = [&](v1::Points queries, size_t count) {
      *request.mutable_queries() = std::move(queries);
      return Search<Response>(
          count, [&](const auto& on_chunk) { return (client.*call)(request, on_chunk); });
    };
    {
      // A message would otherwise flush the output, which the other thread is writing.
      const absl::Cleanup retie = [tied = std::cerr.tie(nullptr)] { std::cerr.tie(tied); };
      Progress progress("Searching", /*prints_rows=*/true);
      const absl::Status searched =
          arguments_.ids.empty() ? ForEachBatchOfPoints(arguments_, config_, progress, search)
                                 : search({}, 0);
      RETURN_IF_ERROR(AwaitPrinting());
      RETURN_IF_ERROR(searched);
    }
    constexpr uint64_t kMaxRowsWithoutTotal = 10;
    const bool show_total = !arguments_.count_only && (rows_ == 0 || rows_ > kMaxRowsWithoutTotal);
    return report_.Finish({{"version", version_}, {"distance_evaluations", evaluations_}},
                          show_total ? Pluralize(rows_, "point") + "." : "");
  }

 private:
  // Makes one call, of `count` queries. Chunks that come while others are printed wait together.
  template <typename Response>
  absl::Status Search(size_t count, auto call) {
    constexpr size_t kMaxHeldBytes = 8 << 20;
    const uint64_t earlier_evaluations = evaluations_;
    std::vector<Response> held;
    size_t held_bytes = 0;
    absl::Status status = call(OnChunk<Response>([&](const Response& chunk) {
      version_ = chunk.version();
      evaluations_ = earlier_evaluations + chunk.distance_evaluations();
      held_bytes += held.emplace_back(chunk).SpaceUsedLong();
      if (held_bytes < kMaxHeldBytes && IsPrinting()) return absl::OkStatus();
      held_bytes = 0;
      return StartPrinting(std::exchange(held, {}));
    }));
    RETURN_IF_ERROR(StartPrinting(std::move(held)));
    first_query_ += count;
    return status;
  }

  template <typename Response>
  absl::Status StartPrinting(std::vector<Response> chunks) {
    RETURN_IF_ERROR(AwaitPrinting());
    printing_ = std::async(std::launch::async, &NeighborReport::Add<Response>, this, first_query_,
                           std::move(chunks));
    return absl::OkStatus();
  }

  bool IsPrinting() const {
    return printing_.valid() &&
           printing_.wait_for(std::chrono::seconds(0)) != std::future_status::ready;
  }

  absl::Status AwaitPrinting() { return printing_.valid() ? printing_.get() : absl::OkStatus(); }

  template <typename Response>
  absl::Status Add(uint64_t first_query, const std::vector<Response>& chunks) {
    for (const Response& chunk : chunks) {
      if constexpr (requires { chunk.counts(); }) {
        for (const uint64_t number : chunk.counts())
          RETURN_IF_ERROR(report_.Add({rows_++, Count{number}}));
      }
      rows_ += chunk.neighbors().queries_size();
    }
    if (report_.is_csv()) {
      return report_.AddCsv(chunks.size(), [&](size_t chunk, fmt::memory_buffer& text) {
        AppendCsv(first_query, chunks[chunk].neighbors(), text);
      });
    }
    std::vector<Value> values;
    for (const Response& chunk : chunks) {
      for (int row = 0; row < chunk.neighbors().queries_size(); ++row) {
        ReadRow(first_query, chunk.neighbors(), row, values);
        RETURN_IF_ERROR(report_.Add(values));
      }
    }
    return absl::OkStatus();
  }

  void AppendCsv(uint64_t first_query, const v1::Neighbors& neighbors,
                 fmt::memory_buffer& text) const {
    const bool is_plain = columns_.empty() && !neighbors.ids().uints().empty();
    std::vector<Value> values;
    for (int row = 0; row < neighbors.queries_size(); ++row) {
      if (is_plain) {
        AppendCsvLine(first_query + neighbors.queries(row), neighbors.ids().uints(row),
                      neighbors.distances(row), text);
      } else {
        ReadRow(first_query, neighbors, row, values);
        report_.AppendCsv(values, text);
      }
    }
  }

  void ReadRow(uint64_t first_query, const v1::Neighbors& neighbors, int row,
               std::vector<Value>& values) const {
    values = {first_query + neighbors.queries(row), IdAt(neighbors.ids(), row),
              Distance{neighbors.distances(row), config_.metric()}};
    columns_.Append(neighbors, row, values);
  }

  const Arguments& arguments_;
  const v1::TreeConfig& config_;
  PointColumns columns_;
  Report report_;
  uint64_t first_query_ = 0;
  uint64_t version_ = 0;
  uint64_t evaluations_ = 0;
  uint64_t rows_ = 0;
  std::future<absl::Status> printing_;  // While it is valid, report_ and rows_ are its own.
};

// Prints each point that enters or leaves, beginning with all that are inside.
absl::Status WatchFences(const Client& client, const Arguments& arguments, const v1::Tree& tree,
                         v1::WithinRequest query) {
  ASSIGN_OR_RETURN(*query.mutable_query_ids(), ParseIds("--id", arguments.ids, tree.config()));
  if (arguments.ids.empty())
    RETURN_IF_ERROR(ReadAllPoints(arguments, tree.config(), *query.mutable_queries()).status());
  v1::WatchRequest request;
  *request.mutable_within() = std::move(query);
  const PointColumns columns(tree, arguments.with_points, arguments.with_tags);
  WatchReport report(arguments.output, columns.Names({"event", "query", "id", "distance"}));
  return client.Watch(request, [&](const v1::WatchResponse& change) {
    const v1::Neighbors& left = change.left();
    for (int row = 0; row < left.queries_size(); ++row) {
      RETURN_IF_ERROR(
          report.Add(change.version(),
                     {std::string("leave"), uint64_t{left.queries(row)}, IdAt(left.ids(), row)}));
    }
    const v1::Neighbors& entered = change.entered();
    for (int row = 0; row < entered.queries_size(); ++row) {
      const std::vector<Value> values{std::string("enter"), uint64_t{entered.queries(row)},
                                      IdAt(entered.ids(), row),
                                      Distance{entered.distances(row), tree.config().metric()}};
      RETURN_IF_ERROR(report.Add(change.version(), columns.Values(values, entered, row)));
    }
    return report.EndChange();
  });
}

}  // namespace

absl::Status Nearest(const Client& client, const Arguments& arguments) {
  ASSIGN_OR_RETURN(const v1::Tree tree, FetchTree(client, arguments.tree, arguments.min_version));
  ASSIGN_OR_RETURN(auto request, NewQuery<v1::NearestRequest>(arguments, tree));
  request.set_epsilon(arguments.epsilon);
  if (!arguments.max_distance.empty()) {
    ASSIGN_OR_RETURN(const double distance, ParseDistance("--max-distance", arguments.max_distance,
                                                          tree.config().metric()));
    request.set_max_distance(distance);
  }
  return NeighborReport(arguments, tree).Run(client, &Client::Nearest, request);
}

absl::Status Within(const Client& client, const Arguments& arguments) {
  ASSIGN_OR_RETURN(const v1::Tree tree, FetchTree(client, arguments.tree, arguments.min_version));
  ASSIGN_OR_RETURN(auto request, NewQuery<v1::WithinRequest>(arguments, tree));
  ASSIGN_OR_RETURN(const double radius,
                   ParseDistance("--radius", arguments.radius, tree.config().metric()));
  request.set_radius(radius);
  request.set_epsilon(arguments.epsilon);
  request.set_count_only(arguments.count_only);
  if (arguments.watch) return WatchFences(client, arguments, tree, std::move(request));
  return NeighborReport(arguments, tree).Run(client, &Client::Within, request);
}

absl::Status Farthest(const Client& client, const Arguments& arguments) {
  ASSIGN_OR_RETURN(const v1::Tree tree, FetchTree(client, arguments.tree, arguments.min_version));
  ASSIGN_OR_RETURN(const auto request, NewQuery<v1::FarthestRequest>(arguments, tree));
  return NeighborReport(arguments, tree).Run(client, &Client::Farthest, request);
}

absl::Status Hausdorff(const Client& client, const Arguments& arguments) {
  ASSIGN_OR_RETURN(const v1::Tree tree, FetchTree(client, arguments.tree, arguments.min_version));
  ASSIGN_OR_RETURN(const v1::Tree other, FetchTree(client, arguments.other_tree));
  ASSIGN_OR_RETURN(auto request, NewQuery<v1::HausdorffRequest>(arguments, tree));
  ASSIGN_OR_RETURN(*request.mutable_other_filter(),
                   ParseConditions("--other-where", arguments.other_where, other));
  request.set_other_tree(other.name());
  request.set_directed(arguments.directed);
  request.set_epsilon(arguments.epsilon);
  ASSIGN_OR_RETURN(const v1::HausdorffResponse response, client.Hausdorff(request));

  const Distance distance{response.distance(), tree.config().metric()};
  std::array ends{fmt::format("{} in {}", ForSentence(IdOf(response.id())), tree.name()),
                  fmt::format("{} in {}", ForSentence(IdOf(response.other_id())), other.name())};
  if (response.reversed()) std::swap(ends[0], ends[1]);
  return Print(
      arguments.output,
      {{"distance", distance},
       {"id", IdOf(response.id())},
       {"other_id", IdOf(response.other_id())},
       {"reversed", response.reversed()},
       {"version", response.version()},
       {"other_version", response.other_version()},
       {"distance_evaluations", response.distance_evaluations()}},
      ForSentence(distance) + (response.has_id()
                                   ? fmt::format(", from {} to its nearest, {}.", ends[0], ends[1])
                                   : ", for one side has no points."));
}

}  // namespace farpoint::cli
