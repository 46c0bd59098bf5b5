// The handlers that search around each of many queries.
#include <algorithm>
#include <utility>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "proto/errors.h"
#include "server/query/search.h"
#include "server/rpc/access.h"
#include "server/rpc/decode.h"
#include "server/rpc/encode.h"
#include "server/rpc/in_order.h"

namespace farpoint {
namespace {

constexpr size_t kMaxQueriesPerJob = 512;

// Answers the queries of one call in jobs of consecutive ones, and streams the rows in order.
template <typename Response>
class NeighborStream {
 public:
  NeighborStream(const Reading& reading, const Column& queries, const SearchOptions& options,
                 Sink<Response> sink)
      : reading_(reading), queries_(queries), options_(options), sink_(sink) {}

  absl::Status Run() {
    const size_t window = queries_.size() <= 1 ? 1 : JobWindow();
    const size_t job_size = std::clamp<size_t>(queries_.size() / window, 1, kMaxQueriesPerJob);
    absl::InlinedVector<Job, 1> jobs(window);
    return RunInOrder(
        std::max<size_t>(CeilDiv(queries_.size(), job_size), 1),
        [&](size_t index) {
          Job& job = jobs[index % window];
          job.next = index * job_size;
          job.end = std::min<size_t>(job.next + job_size, queries_.size());
          job.status = Fill(job);
        },
        [&](size_t index) { return Drain(jobs[index % window]); });
  }

 private:
  struct Job {
    Row next = 0;
    Row end = 0;
    absl::InlinedVector<Response, 1> chunks;
    MemoryBudget::Reservation reservation;
    uint64_t evaluations = 0;
    absl::Status status;
  };

  // Answers queries until the job ends, or until it has a full chunk, which bounds its memory.
  absl::Status Fill(Job& job) const {
    const Snapshot& snapshot = reading_.snapshot();
    const IdType id_type = reading_.id_type();
    Meter meter = reading_.NewMeter();
    std::vector<Neighbor> found;
    job.chunks.assign(1, reading_.NewChunk<Response>());
    v1::Neighbors* rows = job.chunks.back().mutable_neighbors();
    for (size_t bytes = 0; job.next < job.end && job.chunks.size() == 1; ++job.next) {
      found.clear();
      Search(meter, snapshot, queries_[job.next], options_, found);
      if (meter.ShouldStop()) return meter.status();
      RETURN_IF_ERROR(reading_.CheckResults(found.size()));
      if (found.size() * sizeof(Neighbor) > kChunkBytes) {
        ASSIGN_OR_RETURN(job.reservation, reading_.Reserve(3 * found.size() * sizeof(Neighbor)));
      }
      for (const auto& [distance, point] : found) {
        if (bytes >= kChunkBytes) {
          rows = job.chunks.emplace_back(reading_.NewChunk<Response>()).mutable_neighbors();
          bytes = 0;
        }
        rows->add_queries(job.next);
        rows->add_distances(distance);
        bytes += sizeof(Row) + sizeof distance +
                 AddId(snapshot.IdOf(point), id_type, *rows->mutable_ids());
      }
    }
    job.evaluations = meter.evaluations();
    return absl::OkStatus();
  }

  // Sends what a job has found, and finishes it if it paused.
  absl::Status Drain(Job& job) {
    for (;; job.status = Fill(job)) {
      RETURN_IF_ERROR(job.status);
      evaluations_ += job.evaluations;
      for (Response& chunk : job.chunks) {
        results_ += chunk.neighbors().distances_size();
        RETURN_IF_ERROR(reading_.CheckResults(results_));
        chunk.set_distance_evaluations(evaluations_);
        RETURN_IF_ERROR(sink_(chunk, job.next == queries_.size() && &chunk == &job.chunks.back()));
      }
      job.chunks.clear();
      job.reservation = {};
      if (job.next == job.end) return absl::OkStatus();
    }
  }

  const Reading& reading_;
  const Column& queries_;
  const SearchOptions& options_;
  Sink<Response> sink_;
  uint64_t evaluations_ = 0;
  size_t results_ = 0;
};

absl::StatusOr<Column> DecodeQueries(const Reading& reading, const v1::Points& points) {
  ASSIGN_OR_RETURN(Column queries,
                   DecodePoints("queries", points, 0, reading.snapshot().metric, reading.limits()));
  RETURN_IF_ERROR(CheckLimit("the number of queries", queries.size(), "max-queries",
                             reading.limits().max_queries));
  return queries;
}

absl::Status CheckEpsilon(double epsilon) {
  if (epsilon == kInfinity) return InvalidField("epsilon", "inf", "it must be finite");
  return CheckNotNegative("epsilon", epsilon);
}

}  // namespace

absl::Status Api::Nearest(const Call& call, const v1::NearestRequest& request,
                          Sink<v1::NearestResponse> sink) const {
  ASSIGN_OR_RETURN(const Reading reading, BeginRead(*this, call, request.tree()));
  ASSIGN_OR_RETURN(const size_t count, reading.CheckK(request.k()));
  RETURN_IF_ERROR(CheckEpsilon(request.epsilon()));
  ASSIGN_OR_RETURN(const Column queries, DecodeQueries(reading, request.queries()));
  RETURN_IF_ERROR(reading.CheckResults(count * queries.size()));
  const SearchOptions options{.k = request.k(), .epsilon = request.epsilon()};
  return NeighborStream(reading, queries, options, sink).Run();
}

absl::Status Api::Within(const Call& call, const v1::WithinRequest& request,
                         Sink<v1::WithinResponse> sink) const {
  ASSIGN_OR_RETURN(const Reading reading, BeginRead(*this, call, request.tree()));
  RETURN_IF_ERROR(CheckNotNegative("radius", request.radius()));
  RETURN_IF_ERROR(CheckEpsilon(request.epsilon()));
  ASSIGN_OR_RETURN(const Column queries, DecodeQueries(reading, request.queries()));
  const SearchOptions options{.k = limits().max_results + 1,
                              .max_distance = request.radius(),
                              .epsilon = request.epsilon()};
  return NeighborStream(reading, queries, options, sink).Run();
}

}  // namespace farpoint
