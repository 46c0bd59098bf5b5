#pragma once

#include <optional>
#include <span>
#include <vector>

#include "absl/status/statusor.h"
#include "server/metric/meter.h"
#include "server/segment/snapshot.h"

namespace farpoint {

// A snapshot, and numbers for its first parts. While a part keeps its number, it only loses rows.
struct NumberedSnapshot {
  const Snapshot& snapshot;
  std::span<const uint64_t> numbers;
};

// What lies near each row of a batch, in the batch and in a tree. These are most of the searches
// that thinning needs, and they need not wait for the tree's turn.
//
// Its functions fail only if the meter says to stop.
class Survey {
 public:
  // For each row, some point within the separation, if there is one.
  using NearPoints = std::vector<std::optional<PointRef>>;

  static absl::StatusOr<Survey> Take(Meter& meter, NumberedSnapshot tree, const Column& points,
                                     double separation);

  // The near points in a later state of the tree. Only what has changed is searched.
  absl::StatusOr<NearPoints> NearIn(Meter& meter, NumberedSnapshot later,
                                    const Column& points) const;

  double separation() const { return separation_; }
  // The batch, with its rows as the ids. It is empty if it has but one row.
  const Snapshot& batch() const { return batch_; }
  // Whether a row is known to be far from all others of the batch.
  bool IsAlone(Row row) const { return is_alone_[row]; }

 private:
  Survey(NumberedSnapshot tree, size_t rows, double separation);

  absl::Status FindLoneRows(Meter& meter, const Column& points);
  void FindNear(Meter& meter, const Snapshot& snapshot, const Column& points,
                std::span<const Row> rows, NearPoints& near) const;

  double separation_;
  Snapshot batch_;
  std::vector<bool> is_alone_;
  std::vector<uint64_t> numbers_;  // Of the parts that near_ refers to.
  NearPoints near_;
};

}  // namespace farpoint
