#pragma once

#include <algorithm>
#include <array>

#include "absl/container/inlined_vector.h"
#include "server/api/context.h"
#include "server/api/pipeline.h"
#include "server/query/search.h"

namespace farpoint {

// The queries of one call: points that it gave, or else stored ones.
struct Queries {
  Column given;
  std::vector<Site> stored;

  size_t size() const { return given.size() + stored.size(); }
  Point operator[](Row row) const { return stored.empty() ? given[row] : stored[row].point; }
  // The point to leave out of a query's answer.
  std::optional<PointRef> SelfOf(Row row) const {
    return stored.empty() ? std::nullopt : stored[row].stored;
  }
};

// Finds up to k points for each of a group of queries, as SearchGroup() does.
using GroupFinder = absl::FunctionRef<void(Meter&, std::span<const Point> group, size_t k,
                                           std::span<std::vector<Neighbor>> found)>;

// Answers the queries of one call in jobs of consecutive ones, and streams the rows in order.
template <typename Response>
class NeighborStream {
 public:
  NeighborStream(const ReadContext& read, const Queries& queries, size_t k, GroupFinder find,
                 Sink<Response> sink)
      : read_(read), queries_(queries), k_(k), find_(find), sink_(sink) {}

  absl::Status Run() {
    const size_t window = queries_.size() <= kSearchGroup ? 1 : JobWindow();
    const size_t job_size =
        std::clamp<size_t>(queries_.size() / window, kSearchGroup, kMaxQueriesPerJob);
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
  static constexpr size_t kMaxQueriesPerJob = 512;
  // Larger answers are found one at a time, which bounds their memory.
  static constexpr size_t kMaxGroupedK = 4096;

  struct Job {
    Row next = 0;
    Row end = 0;
    absl::InlinedVector<Response, 1> chunks;
    size_t last_chunk_bytes = 0;
    std::vector<MemoryBudget::Reservation> reservations;
    uint64_t evaluations = 0;
    absl::Status status;
  };

  // Answers queries until the job ends, or until it has a full chunk.
  absl::Status Fill(Job& job) const {
    Meter meter = read_.NewMeter();
    std::array<Point, kSearchGroup> group;
    std::array<std::vector<Neighbor>, kSearchGroup> found;
    job.chunks.assign(1, read_.NewChunk<Response>());
    job.chunks.back().mutable_neighbors();
    job.last_chunk_bytes = 0;
    while (job.next < job.end && job.chunks.size() == 1) {
      const size_t count =
          std::min<size_t>(k_ <= kMaxGroupedK ? kSearchGroup : 1, job.end - job.next);
      for (size_t i = 0; i < count; ++i) group[i] = queries_[job.next + i];
      find_(meter, std::span(group).first(count), queries_.stored.empty() ? k_ : k_ + 1, found);
      if (meter.ShouldStop()) return meter.status();
      for (size_t i = 0; i < count; ++i, ++job.next) RETURN_IF_ERROR(AddRows(job, found[i]));
    }
    job.evaluations = meter.evaluations();
    return absl::OkStatus();
  }

  absl::Status AddRows(Job& job, std::vector<Neighbor>& found) const {
    if (const std::optional<PointRef> self = queries_.SelfOf(job.next)) {
      std::erase_if(found, [&](const Neighbor& neighbor) { return neighbor.point == *self; });
    }
    if (found.size() > k_) found.pop_back();
    RETURN_IF_ERROR(read_.CheckResults(found.size()));
    v1::Neighbors* rows = job.chunks.back().mutable_neighbors();
    for (const auto& [distance, point] : found) {
      if (job.last_chunk_bytes >= kChunkBytes) {
        ASSIGN_OR_RETURN(job.reservations.emplace_back(), read_.Reserve(3 * kChunkBytes));
        rows = job.chunks.emplace_back(read_.NewChunk<Response>()).mutable_neighbors();
        job.last_chunk_bytes = 0;
      }
      rows->add_queries(job.next);
      rows->add_distances(distance);
      job.last_chunk_bytes += sizeof(Row) + sizeof distance + read_.AddRow(point, *rows);
    }
    return absl::OkStatus();
  }

  // Sends what a job has found, and finishes it if it paused.
  absl::Status Drain(Job& job) {
    for (;; job.status = Fill(job)) {
      RETURN_IF_ERROR(job.status);
      evaluations_ += job.evaluations;
      for (Response& chunk : job.chunks) {
        results_ += chunk.neighbors().distances_size();
        RETURN_IF_ERROR(read_.CheckResults(results_));
        chunk.set_distance_evaluations(evaluations_);
        RETURN_IF_ERROR(sink_(chunk, job.next == queries_.size() && &chunk == &job.chunks.back()));
      }
      job.chunks.clear();
      job.reservations.clear();
      if (job.next == job.end) return absl::OkStatus();
    }
  }

  const ReadContext& read_;
  const Queries& queries_;
  size_t k_;
  GroupFinder find_;
  Sink<Response> sink_;
  uint64_t evaluations_ = 0;
  size_t results_ = 0;
};

}  // namespace farpoint
