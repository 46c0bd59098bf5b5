// The commands that read the greedy order.
#include <fmt/format.h>
#include <unistd.h>

#include <cmath>
#include <functional>

#include "client/cli/commands.h"
#include "client/cli/inputs.h"
#include "client/cli/point_columns.h"
#include "client/cli/text.h"
#include "client/cli/watch_report.h"
#include "proto/chunks.h"

namespace farpoint::cli {
namespace {

template <typename Request, typename Response>
using RestartedCall = absl::Status (Client::*)(const Request&, const OnChunk<Response>&,
                                               const MayRestart&) const;

uint64_t RowsOf(const auto& chunk) { return chunk.order().insertion_distances_size(); }
uint64_t RowsOf(const v1::KCenterResponse& chunk) {
  return chunk.centers().insertion_distances_size();
}
uint64_t RowsOf(const v1::CoverageResponse& chunk) { return chunk.radii_size(); }

// What the commands on the greedy order share: it builds the request and formats the reply. Call
// NewRequest() first, since that fetches the tree.
class OrderCommand {
 public:
  OrderCommand(const Client& client, const Arguments& arguments)
      : client_(client), arguments_(arguments) {}

  template <typename Request>
  absl::StatusOr<Request> NewRequest() {
    ASSIGN_OR_RETURN(tree_, FetchTree(client_, arguments_.tree, arguments_.min_version));
    ASSIGN_OR_RETURN(Request request, NewQuery<Request>(arguments_, tree_));
    RETURN_IF_ERROR(SetOptions(*request.mutable_options()));
    if constexpr (requires { request.outliers(); }) request.set_outliers(arguments_.outliers);
    return request;
  }

  Distance AsDistance(double distance) const { return {distance, tree_.config().metric()}; }
  PointColumns NewColumns() const { return {tree_, arguments_.with_points, arguments_.with_tags}; }

  std::vector<std::string> ColumnNames() const {
    std::vector<std::string> names{"id", "insertion_distance", "predecessor"};
    if (arguments_.sizes) names.emplace_back("size");
    return NewColumns().Names(names);
  }

  // Returns the label of the center with this rank, which is normally its id. A seed from --seeds
  // has no id, so it is "seed N", for row N of that file, from 0.
  Value CenterAt(const v1::Ids& ids, int row, size_t rank) const {
    const size_t first = arguments_.ids.size() + matched_seed_count_;
    if (rank < first || rank >= seed_count()) return IdAt(ids, row);
    return fmt::format("seed {}", rank - first);
  }
  void NoteSeeds(const auto& chunk) { matched_seed_count_ = chunk.matched_seed_count(); }
  size_t seed_count() const {
    return arguments_.ids.size() + matched_seed_count_ + file_seed_count_;
  }

  std::vector<Value> StepAt(const v1::Order& order, int row) const {
    const double distance = order.insertion_distances(row);
    const size_t rank = seed_count() > 0 ? order.predecessor_ranks(row) : 0;
    return {IdAt(order.ids(), row), AsDistance(distance),
            std::isinf(distance) ? Value() : CenterAt(order.predecessors(), row, rank)};
  }

  std::string Caption(const auto& last, uint64_t rows, std::string_view noun) const {
    return fmt::format("{}{}, covering radius {}{}", Pluralize(rows, noun),
                       last.approximate() ? " (approximate)" : "",
                       last.approximate() ? "at most " : "",
                       ForSentence(AsDistance(last.radius())));
  }

  static Fields WithCommonFields(const auto& last, Fields first) {
    first.insert(first.end(), {{"approximate", last.approximate()},
                               {"version", last.version()},
                               {"distance_evaluations", last.distance_evaluations()}});
    return first;
  }

  // Makes the call, shows its progress, and passes each chunk to `take(chunk, first)`, where
  // `first` counts the rows before it. If the server goes away after some chunks, `restart()` is
  // called, and `first` is 0 once more.
  template <typename Request, typename Response>
  absl::Status Follow(RestartedCall<Request, Response> call, Request request, Progress& progress,
                      auto take, auto restart) {
    request.mutable_options()->set_progressive(true);
    uint64_t rows = 0;
    const auto on_chunk = [&](const Response& chunk) {
      NoteSeeds(chunk);
      RETURN_IF_ERROR(take(chunk, std::exchange(rows, rows + RowsOf(chunk))));
      progress.Update(rows, FractionOf(rows));
      return absl::OkStatus();
    };
    const absl::Status status = (client_.*call)(request, on_chunk, [&] {
      rows = 0;
      restart();
      return true;
    });
    progress.End();
    return status;
  }

  // The same, for the whole reply.
  template <typename Request, typename Response>
  absl::StatusOr<Response> Gather(RestartedCall<Request, Response> call, const Request& request) {
    Response whole;
    Progress progress("Ordering");
    const auto join = [&](const Response& chunk, uint64_t /*first*/) {
      JoinChunk(chunk, whole);
      return absl::OkStatus();
    };
    RETURN_IF_ERROR(Follow(call, request, progress, join, [&] { whole.Clear(); }));
    JoinTags(whole);
    return whole;
  }

  template <typename Request, typename Response>
  absl::Status PrintOrder(RestartedCall<Request, Response> call, const Request& request) {
    const PointColumns columns = NewColumns();
    const auto blank = [&] { return Report(arguments_.output, "points", ColumnNames()); };
    Report report = blank();
    Progress progress("Ordering");
    Response last;
    uint64_t rows = 0;
    const auto print = [&](const Response& chunk, uint64_t first) {
      // An exact order of one version is the same from any server, so the output can go on.
      if (first < rows &&
          (chunk.version() != last.version() || chunk.approximate() || last.approximate()))
        return Error(kNotServing, "the server went away, and the order has changed since");
      last = chunk;
      const uint64_t end = first + RowsOf(chunk);
      // On a terminal, the rows take the place of the bar.
      if (!report.HoldsBack(end) && isatty(STDOUT_FILENO) == 1) progress.End();
      for (; rows < end; ++rows) {
        const int row = static_cast<int>(rows - first);
        RETURN_IF_ERROR(report.Add(columns.Values(StepAt(chunk.order(), row), chunk.order(), row)));
      }
      return Flush();
    };
    RETURN_IF_ERROR(Follow(call, request, progress, print, [&] {
      if (!report.HoldsBack(rows)) return;
      report = blank();
      rows = 0;
    }));
    return report.Finish(WithCommonFields(last, {{"radius", last.radius()}}),
                         Caption(last, rows, "point") + ".");
  }

  // Prints a prefix or a net again at each change. `answer_of` picks it out of the change.
  absl::Status WatchOrder(const v1::WatchRequest& request, auto answer_of) {
    const PointColumns columns = NewColumns();
    WatchReport report(arguments_.output, ColumnNames(), "points");
    return client_.Watch(request, [&](const v1::WatchResponse& change) {
      const auto& answer = std::invoke(answer_of, change);
      NoteSeeds(answer);
      for (int row = 0; row < answer.order().insertion_distances_size(); ++row) {
        RETURN_IF_ERROR(report.Add(
            change.version(), columns.Values(StepAt(answer.order(), row), answer.order(), row)));
      }
      return report.EndChange({{"version", change.version()}, {"radius", answer.radius()}},
                              Caption(answer, RowsOf(answer), "point") + ".");
    });
  }

 private:
  std::optional<double> FractionOf(uint64_t rows) const {
    if (!arguments_.k) return std::nullopt;
    return static_cast<double>(rows) /
           static_cast<double>(std::min<uint64_t>(*arguments_.k, tree_.point_count()));
  }

  absl::Status SetOptions(v1::OrderOptions& options) {
    options.set_approximate(arguments_.approximate);
    if (arguments_.start) {
      ASSIGN_OR_RETURN(*options.mutable_start(),
                       ParseId("--start", *arguments_.start, tree_.config()));
    }
    ASSIGN_OR_RETURN(*options.mutable_seed_ids(),
                     ParseIds("--seed", arguments_.ids, tree_.config()));
    if (!arguments_.seed_where.empty()) {
      ASSIGN_OR_RETURN(*options.mutable_seed_filter(),
                       ParseConditions("--seed-where", arguments_.seed_where, tree_));
    }
    if (arguments_.file.empty()) return absl::OkStatus();
    ASSIGN_OR_RETURN(file_seed_count_,
                     ReadAllPoints(arguments_, tree_.config(), *options.mutable_seed_points()));
    return file_seed_count_ > 0
               ? absl::OkStatus()
               : InvalidField("--seeds", Quote(arguments_.file), "that file has no points");
  }

  const Client& client_;
  const Arguments& arguments_;
  v1::Tree tree_;
  size_t file_seed_count_ = 0;
  size_t matched_seed_count_ = 0;
};

std::string OutliersSentence(const std::vector<Value>& outliers) {
  constexpr size_t kMaxListed = 10;
  if (outliers.empty()) return "";
  std::string names;
  for (size_t i = 0; i < std::min(outliers.size(), kMaxListed); ++i)
    names += (i == 0 ? "" : "; ") + ForSentence(outliers[i]);
  return fmt::format(" {} left out: {}{}", Pluralize(outliers.size(), "outlier"), names,
                     outliers.size() > kMaxListed ? "; ..." : ".");
}

// A whole reply of KCenter, ready to print.
struct Centers {
  std::vector<std::vector<Value>> rows;
  Fields fields;
  std::string caption;
};

Centers CentersOf(const OrderCommand& command, const Arguments& arguments,
                  const v1::KCenterResponse& response) {
  Centers centers{
      .fields = {{"radius", response.radius()}, {"lower_bound", response.lower_bound()}}};
  const PointColumns columns = command.NewColumns();
  const int seeds = static_cast<int>(command.seed_count());
  for (int row = 0; row < response.centers().insertion_distances_size(); ++row) {
    std::vector<Value> values = command.StepAt(response.centers(), row);
    if (arguments.sizes) values.emplace_back(Count{response.cluster_sizes(seeds + row)});
    centers.rows.push_back(columns.Values(values, response.centers(), row));
  }
  std::vector<Value> outliers(CountOf(response.outlier_ids()));
  for (int row = 0; row < std::ssize(outliers); ++row)
    outliers[row] = IdAt(response.outlier_ids(), row);
  if (arguments.outliers > 0) centers.fields.emplace_back("outliers", ArrayOf(outliers));
  if (arguments.sizes && seeds > 0) {
    const auto first = response.cluster_sizes().begin();
    centers.fields.emplace_back("seed_sizes", ArrayOf({first, first + seeds}));
  }
  centers.caption = fmt::format("{}; the best possible is at least {}.{}",
                                command.Caption(response, centers.rows.size(), "center"),
                                ForSentence(command.AsDistance(response.lower_bound())),
                                OutliersSentence(outliers));
  return centers;
}

}  // namespace

absl::Status Prefix(const Client& client, const Arguments& arguments) {
  OrderCommand command(client, arguments);
  ASSIGN_OR_RETURN(const auto request, command.NewRequest<v1::PrefixRequest>());
  if (!arguments.watch) return command.PrintOrder(&Client::Prefix, request);
  v1::WatchRequest watch;
  *watch.mutable_prefix() = request;
  return command.WatchOrder(watch, &v1::WatchResponse::prefix);
}

absl::Status Net(const Client& client, const Arguments& arguments) {
  OrderCommand command(client, arguments);
  ASSIGN_OR_RETURN(auto request, command.NewRequest<v1::NetRequest>());
  ASSIGN_OR_RETURN(const double radius,
                   ParseDistance("--radius", arguments.radius, command.AsDistance(0).metric));
  request.set_radius(radius);
  if (!arguments.watch) return command.PrintOrder(&Client::Net, request);
  v1::WatchRequest watch;
  *watch.mutable_net() = request;
  return command.WatchOrder(watch, &v1::WatchResponse::net);
}

// Reads the whole reply before it prints, because a center's size may come in a later chunk than
// the center.
absl::Status KCenter(const Client& client, const Arguments& arguments) {
  OrderCommand command(client, arguments);
  ASSIGN_OR_RETURN(auto request, command.NewRequest<v1::KCenterRequest>());
  request.set_include_sizes(arguments.sizes);
  if (!arguments.watch) {
    ASSIGN_OR_RETURN(const v1::KCenterResponse response, command.Gather(&Client::KCenter, request));
    const Centers centers = CentersOf(command, arguments, response);
    Report report(arguments.output, "centers", command.ColumnNames());
    for (const std::vector<Value>& row : centers.rows) RETURN_IF_ERROR(report.Add(row));
    return report.Finish(OrderCommand::WithCommonFields(response, centers.fields), centers.caption);
  }
  v1::WatchRequest watch;
  *watch.mutable_kcenter() = request;
  WatchReport report(arguments.output, command.ColumnNames(), "centers");
  return client.Watch(watch, [&](const v1::WatchResponse& change) {
    command.NoteSeeds(change.kcenter());
    Centers centers = CentersOf(command, arguments, change.kcenter());
    for (const std::vector<Value>& row : centers.rows)
      RETURN_IF_ERROR(report.Add(change.version(), row));
    centers.fields.emplace(centers.fields.begin(), "version", change.version());
    return report.EndChange(centers.fields, centers.caption);
  });
}

absl::Status Assign(const Client& client, const Arguments& arguments) {
  OrderCommand command(client, arguments);
  ASSIGN_OR_RETURN(const auto request, command.NewRequest<v1::AssignRequest>());
  const PointColumns columns = command.NewColumns();
  std::vector<std::string> names{"id", "center", "distance"};
  if (arguments.outliers > 0) names.emplace_back("outlier");
  Report report(arguments.output, "points", columns.Names(names));
  v1::AssignResponse last;
  uint64_t rows = 0;
  RETURN_IF_ERROR(client.Assign(request, [&](const v1::AssignResponse& chunk) {
    command.NoteSeeds(chunk);
    last = chunk;
    for (int row = 0; row < chunk.distances_size(); ++row, ++rows) {
      std::vector<Value> values{IdAt(chunk.ids(), row),
                                command.CenterAt(chunk.center_ids(), row, chunk.center_ranks(row)),
                                command.AsDistance(chunk.distances(row))};
      if (arguments.outliers > 0) values.emplace_back(chunk.distances(row) > chunk.radius());
      RETURN_IF_ERROR(report.Add(columns.Values(values, chunk, row)));
    }
    return absl::OkStatus();
  }));
  return report.Finish(OrderCommand::WithCommonFields(last, {{"radius", last.radius()}}),
                       command.Caption(last, rows, "point") + ".");
}

absl::Status Coverage(const Client& client, const Arguments& arguments) {
  OrderCommand command(client, arguments);
  ASSIGN_OR_RETURN(const auto request, command.NewRequest<v1::CoverageRequest>());
  ASSIGN_OR_RETURN(const v1::CoverageResponse response, command.Gather(&Client::Coverage, request));
  Report report(arguments.output, "curve", {"k", "radius"});
  uint64_t k = 0;
  for (const double radius : response.radii())
    RETURN_IF_ERROR(report.Add({Count{++k}, command.AsDistance(radius)}));
  return report.Finish(OrderCommand::WithCommonFields(response, {}),
                       response.approximate() ? "The radii are upper bounds." : "");
}

}  // namespace farpoint::cli
