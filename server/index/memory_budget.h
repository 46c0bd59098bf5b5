#pragma once

#include <atomic>
#include <cstddef>
#include <limits>
#include <memory>
#include <utility>

#include "absl/status/statusor.h"
#include "server/segment/segment.h"

namespace farpoint {

// Keeps the server within its memory. Trees may fill half of it. The other half is for merges,
// which copy what they join, and for queries. Thread-safe; it must outlive all that it hands out.
class MemoryBudget {
 public:
  // Counts bytes until it is destroyed.
  class Reservation {
   public:
    Reservation() = default;
    Reservation(std::atomic<size_t>& counter, size_t bytes) : counter_(&counter), bytes_(bytes) {
      counter += bytes;
    }
    Reservation(Reservation&& other) noexcept { *this = std::move(other); }
    Reservation& operator=(Reservation&& other) noexcept {
      std::swap(counter_, other.counter_);
      std::swap(bytes_, other.bytes_);
      return *this;
    }
    ~Reservation() {
      if (counter_ != nullptr) *counter_ -= bytes_;
    }

   private:
    std::atomic<size_t>* counter_ = nullptr;
    size_t bytes_ = 0;
  };

  explicit MemoryBudget(size_t limit = std::numeric_limits<size_t>::max()) : limit_(limit) {}

  // Makes room for a write, or fails with AT_CAPACITY. The trees must be able to grow by `bytes`.
  // The other half of the memory must still fit a compaction of the written tree, which took
  // `tree_join_bytes` and now takes `join_bytes` more; without one, deletes could free nothing.
  // Hold the result until the write ends, so that other writes count it meanwhile.
  absl::StatusOr<Reservation> Admit(size_t bytes, size_t join_bytes, size_t tree_join_bytes);
  // Sets working memory aside, or fails with AT_CAPACITY.
  absl::StatusOr<Reservation> Reserve(size_t bytes);
  // The same for a request. One that would never fit fails with LIMIT_EXCEEDED.
  absl::StatusOr<Reservation> ReserveForRequest(size_t bytes);
  // Counts working memory that is already in use.
  Reservation Hold(size_t bytes) { return {working_, bytes}; }
  // Counts a segment, or labels, for as long as any copy of the returned pointer lives.
  std::shared_ptr<const Segment> Charge(std::shared_ptr<const Segment> segment);
  std::shared_ptr<const PointTable> Charge(PointTable labels);
  // The same for a segment that only serves queries.
  std::shared_ptr<const Segment> ChargeAsWorking(std::shared_ptr<const Segment> segment);

  size_t limit() const { return limit_; }
  size_t stored_bytes() const { return stored_; }
  size_t working_bytes() const { return working_; }

 private:
  const size_t limit_;
  std::atomic<size_t> stored_ = 0;
  std::atomic<size_t> working_ = 0;
  std::atomic<size_t> admitted_ = 0;
};

// The error of a call in which an allocation failed.
absl::Status OutOfMemory();

}  // namespace farpoint
