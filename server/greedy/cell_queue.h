// The two queues from which Clarkson's algorithm takes its next cell.
//
// Neither can change a key. A cell's radius only falls, so the caller leaves the old entry in
// place, and pushes a new one when the old one comes out.
#pragma once

#include <cstdint>
#include <optional>
#include <queue>
#include <vector>

#include "server/greedy/forest.h"
#include "server/greedy/neighbor_graph.h"

namespace farpoint {

struct QueuedCell {
  double radius;  // Above 0.
  CellId cell;
  Position farthest;

  bool operator==(const QueuedCell&) const = default;
};

class CellQueue {
 public:
  virtual ~CellQueue() = default;
  virtual void Push(const QueuedCell& entry) = 0;
  // Empty once the queue is.
  virtual std::optional<QueuedCell> Pop() = 0;
  // Whether an entry waits outside the order of the queue.
  virtual bool IsOnBackburner(CellId /*cell*/) const { return false; }
};

// Yields the largest radius; on a tie, the cell whose farthest point has the smallest id.
class ExactQueue final : public CellQueue {
 public:
  explicit ExactQueue(const Forest& forest) : heap_(Later{&forest}) {}

  void Push(const QueuedCell& entry) override { heap_.push(entry); }
  std::optional<QueuedCell> Pop() override;

 private:
  struct Later {
    const Forest* forest;
    bool operator()(const QueuedCell& a, const QueuedCell& b) const {
      if (a.radius != b.radius) return a.radius < b.radius;
      return forest->id(a.farthest) > forest->id(b.farthest);
    }
  };

  std::priority_queue<QueuedCell, std::vector<QueuedCell>, Later> heap_;
};

// Yields, in constant time, a radius within `ratio` of the largest in its buckets.
//
// It keeps `bucket_count` buckets, counted down from the current top level. A smaller cell goes on
// the *backburner*: so much empty space surrounds it that no other cell can ever affect it. When
// the buckets run empty, any cell from the backburner starts them afresh.
class BucketQueue final : public CellQueue {
 public:
  BucketQueue(double ratio, uint32_t bucket_count);

  // No radius may exceed the last one popped.
  void Push(const QueuedCell& entry) override;
  std::optional<QueuedCell> Pop() override;
  // Takes linear time.
  bool IsOnBackburner(CellId cell) const override;

 private:
  int64_t LevelOf(double radius) const;

  double levels_per_doubling_;
  std::vector<std::vector<QueuedCell>> buckets_;  // A ring, with the top level at `top_bucket_`.
  size_t top_bucket_ = 0;
  std::optional<int64_t> top_level_;
  size_t bucketed_ = 0;
  std::vector<QueuedCell> backburner_;
};

}  // namespace farpoint
