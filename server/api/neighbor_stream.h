#pragma once

#include <algorithm>

#include "absl/container/inlined_vector.h"
#include "server/api/context.h"
#include "server/api/pipeline.h"
#include "server/api/queries.h"
#include "server/query/search.h"

namespace farpoint {

// Finds up to k points for each of a group of queries, as SearchGroup() does. The group begins at
// the query `first`.
using GroupFinder = absl::FunctionRef<void(Meter&, Row first, std::span<const Point> group,
                                           size_t k, std::span<std::vector<Neighbor>> found)>;

// Answers the queries of one call in jobs of consecutive ones, and streams the rows in order.
template <typename Response>
class NeighborStream {
 public:
  // `may_find_few` says that answers may be far shorter than k.
  NeighborStream(const ReadContext& read, const Queries& queries, size_t k, bool may_find_few,
                 GroupFinder find, Sink<Response> sink)
      : read_(read),
        queries_(queries),
        k_(k),
        asked_k_(queries.stored.empty() ? k : k + 1),
        group_k_(asked_k_),
        group_size_(queries.GroupSize(read.tree->metric())),
        free_rows_(std::clamp<size_t>(read.api.catalog().memory().limit() / 2048 / kBytesPerRow,
                                      1024, 1 << 20)),
        find_(find),
        sink_(sink) {
    // Where large groups pay, try for short answers together, and find the long ones again alone.
    if (may_find_few && group_size_ >= kLargeGroup && queries.size() > 1)
      group_k_ = std::min(asked_k_, kMaxGroupRows / kLargeGroup);
    group_k_ = std::min(group_k_, may_find_few ? free_rows_ : asked_k_);
    group_size_ =
        std::clamp<size_t>(std::min(kMaxGroupRows, 4 * free_rows_) / group_k_, 1, group_size_);
  }

  absl::Status Run() {
    const size_t least = std::clamp(group_size_, kMinQueriesPerJob, 4 * kMinQueriesPerJob);
    const size_t window = queries_.size() <= least ? 1 : JobWindow();
    const size_t job_size = std::clamp<size_t>(queries_.size() / window, least, kMaxQueriesPerJob);
    absl::InlinedVector<Job, 1> jobs(window);
    return RunInOrder(
        std::max<size_t>(CeilDiv(queries_.size(), job_size), 1),
        [&](size_t index) {
          Job& job = jobs[index % window];
          job.group_first = job.next = index * job_size;
          job.found.clear();
          job.end = std::min<size_t>(job.next + job_size, queries_.size());
          job.status = Fill(job);
        },
        [&](size_t index) { return Drain(jobs[index % window]); });
  }

 private:
  static constexpr size_t kMaxQueriesPerJob = 512;
  static constexpr size_t kMinQueriesPerJob = 8;
  static constexpr size_t kLargeGroup = 64;
  // The most rows in the answers of a group of several, which bounds their memory.
  static constexpr size_t kMaxGroupRows = 1 << 16;

  // What a search takes for each row of its answer, at its peak.
  static constexpr size_t kBytesPerRow = 64;
  // The memory of a longer answer is not kept for the next.
  static constexpr size_t kKeptRows = 1024;

  struct Job {
    Row next = 0;
    Row end = 0;
    // The answers to the queries of the latest group, which begins at `group_first`.
    Row group_first = 0;
    absl::InlinedVector<std::vector<Neighbor>, kMinQueriesPerJob> found;
    absl::InlinedVector<Response, 1> chunks;
    size_t last_chunk_bytes = 0;
    std::vector<Reservation> reservations;
    uint64_t evaluations = 0;
    absl::Status status;
  };

  absl::StatusOr<Reservation> ReserveRows(size_t k) const {
    const size_t rows = std::min(k, read_.snapshot().size());
    if (rows <= free_rows_) return Reservation();
    return read_.Reserve(rows * kBytesPerRow);
  }

  // Finds an answer that was cut at `k` again, for as long as it is.
  absl::Status Lengthen(Meter& meter, Row row, size_t k, std::vector<Neighbor>& found,
                        Reservation& room) const {
    while (found.size() == k && k < asked_k_ && !meter.ShouldStop()) {
      k = std::min(std::max(8 * k, free_rows_), asked_k_);
      room = {};
      ASSIGN_OR_RETURN(room, ReserveRows(k));
      const Point query = queries_[row];
      find_(meter, row, {&query, 1}, k, {&found, 1});
    }
    return absl::OkStatus();
  }

  // Answers queries until the job ends, or until it has a full chunk.
  absl::Status Fill(Job& job) const {
    Meter meter = read_.NewMeter();
    job.chunks.assign(1, read_.NewChunk<Response>());
    job.chunks.back().mutable_neighbors();
    job.last_chunk_bytes = 0;
    for (; job.next < job.end && job.chunks.size() == 1; ++job.next) {
      Reservation room;
      if (group_k_ > free_rows_) {
        ASSIGN_OR_RETURN(room, ReserveRows(group_k_));
      }
      if (job.next == job.group_first + job.found.size()) FindGroup(meter, job);
      std::vector<Neighbor>& found = job.found[job.next - job.group_first];
      RETURN_IF_ERROR(Lengthen(meter, job.next, group_k_, found, room));
      if (meter.ShouldStop()) return meter.status();
      RETURN_IF_ERROR(AddRows(job, found));
      if (found.capacity() > kKeptRows) found = std::vector<Neighbor>();
    }
    // Full chunks have their room, but the last has none yet.
    if (job.last_chunk_bytes > kKeptRows * sizeof(Neighbor)) {
      ASSIGN_OR_RETURN(job.reservations.emplace_back(), read_.Reserve(3 * job.last_chunk_bytes));
    }
    job.evaluations = meter.evaluations();
    return absl::OkStatus();
  }

  void FindGroup(Meter& meter, Job& job) const {
    absl::InlinedVector<Point, kMinQueriesPerJob> group(
        std::min<size_t>(group_size_, job.end - job.next));
    for (size_t i = 0; i < group.size(); ++i) group[i] = queries_[job.next + i];
    job.group_first = job.next;
    job.found.resize(group.size());
    find_(meter, job.next, {group.data(), group.size()}, group_k_,
          {job.found.data(), group.size()});
  }

  absl::Status AddRows(Job& job, std::vector<Neighbor>& found) const {
    if (const std::optional<PointRef> self = queries_.SelfOf(job.next)) {
      std::erase_if(found, [&](const Neighbor& neighbor) { return neighbor.point == *self; });
    }
    if (found.size() > k_) found.pop_back();
    RETURN_IF_ERROR(read_.CheckResults(found.size()));
    v1::Neighbors* rows = job.chunks.back().mutable_neighbors();
    if (rows->distances().empty() && !found.empty()) MakeRoom(found.size(), *rows);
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

  // Spares a short answer the steps by which its fields would grow.
  void MakeRoom(size_t count, v1::Neighbors& rows) const {
    const auto room = static_cast<int>(std::min(count, kKeptRows));
    rows.mutable_queries()->Reserve(room);
    rows.mutable_distances()->Reserve(room);
    if (read_.id_type() == IdType::kUint) rows.mutable_ids()->mutable_uints()->Reserve(room);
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
  size_t asked_k_;  // With the query itself, if that is stored.
  size_t group_k_;
  size_t group_size_;
  // So many rows a search may find without setting memory aside. All calls together then take only
  // a small part of it.
  size_t free_rows_;
  GroupFinder find_;
  Sink<Response> sink_;
  uint64_t evaluations_ = 0;
  size_t results_ = 0;
};

}  // namespace farpoint
