// The commands that search around queries.
#include "client/cli/commands.h"
#include "client/cli/inputs.h"
#include "client/cli/text.h"

namespace farpoint::cli {
namespace {

template <typename Request, typename Response>
using Search = absl::Status (Client::*)(const Request&, const OnChunk<Response>&) const;

// Makes one call for each batch of queries, and numbers the queries through all of them.
template <typename Request, typename Response>
absl::Status PrintNeighbors(const Client& client, const Arguments& arguments,
                            const v1::TreeConfig& config, Request request,
                            Search<Request, Response> search) {
  request.set_tree(arguments.tree);
  Report report(arguments.output, "neighbors", {"query", "id", "distance"});
  uint64_t first_query = 0;
  uint64_t version = 0;
  uint64_t evaluations = 0;
  uint64_t rows = 0;
  const auto ask = [&](v1::Points queries, size_t count) {
    *request.mutable_queries() = std::move(queries);
    const uint64_t earlier_evaluations = evaluations;
    RETURN_IF_ERROR((client.*search)(request, [&](const Response& chunk) {
      version = chunk.version();
      evaluations = earlier_evaluations + chunk.distance_evaluations();
      const v1::Neighbors& neighbors = chunk.neighbors();
      for (int row = 0; row < neighbors.queries_size(); ++row, ++rows) {
        RETURN_IF_ERROR(
            report.Add({first_query + neighbors.queries(row), IdAt(neighbors.ids(), row),
                        Distance{neighbors.distances(row), config.metric()}}));
      }
      return absl::OkStatus();
    }));
    first_query += count;
    return absl::OkStatus();
  };
  {
    Progress progress("Searching", /*prints_rows=*/true);
    RETURN_IF_ERROR(ForEachBatchOfPoints(arguments, config, progress, ask));
  }
  constexpr uint64_t kCountedAtAGlance = 10;
  return report.Finish({{"version", version}, {"distance_evaluations", evaluations}},
                       rows == 0 || rows > kCountedAtAGlance ? Counted(rows, "point") + "." : "");
}

}  // namespace

absl::Status Nearest(const Client& client, const Arguments& arguments) {
  ASSIGN_OR_RETURN(const v1::Tree tree, FetchTree(client, arguments.tree));
  v1::NearestRequest request;
  request.set_k(arguments.k);
  request.set_epsilon(arguments.epsilon);
  return PrintNeighbors<v1::NearestRequest, v1::NearestResponse>(client, arguments, tree.config(),
                                                                 request, &Client::Nearest);
}

absl::Status Within(const Client& client, const Arguments& arguments) {
  ASSIGN_OR_RETURN(const v1::Tree tree, FetchTree(client, arguments.tree));
  ASSIGN_OR_RETURN(const double radius,
                   ParseDistance("--radius", arguments.radius, tree.config().metric()));
  v1::WithinRequest request;
  request.set_radius(radius);
  request.set_epsilon(arguments.epsilon);
  return PrintNeighbors<v1::WithinRequest, v1::WithinResponse>(client, arguments, tree.config(),
                                                               request, &Client::Within);
}

}  // namespace farpoint::cli
