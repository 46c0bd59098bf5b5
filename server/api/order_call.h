#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "server/api/context.h"
#include "server/query/clusters.h"
#include "server/query/outliers.h"

namespace farpoint {

// One call that reads the greedy order: its decoded query, its answer, and the working memory that
// both hold.
class OrderCall {
 public:
  // Sends the rows of the answer from one number to another, in chunks that do not end the reply.
  using SendEarly = std::function<absl::Status(size_t first, size_t end)>;

  explicit OrderCall(const ReadContext& read) : read_(read), meter_(read.NewMeter()) {}

  // If the options ask for it, `send_early` gets the points as they are found. While it runs,
  // answer() is that of the points so far.
  absl::Status Run(const v1::OrderOptions& options, const OrderLimit& limit, size_t outliers = 0,
                   const SendEarly& send_early = nullptr);

  const GreedyAnswer& answer() const { return answer_.centers; }
  std::span<const PointRef> outliers() const { return answer_.outliers; }
  size_t center_count() const { return query_.seeds.size() + answer().points.size(); }
  // How many rows went to `send_early`.
  size_t sent() const { return sent_; }

  // Sets memory aside for Assign() on all points.
  absl::Status ReserveForAssignment();
  absl::StatusOr<std::vector<Membership>> Assign(std::span<const PointRef> points);

  template <typename Response>
  Response NewChunk() const {
    auto chunk = read_.NewChunk<Response>();
    if constexpr (requires { chunk.radius(); }) chunk.set_radius(answer().covering_radius);
    if constexpr (requires { chunk.lower_bound(); }) chunk.set_lower_bound(answer().lower_bound);
    if (matched_seeds_) chunk.set_matched_seed_count(*matched_seeds_);
    chunk.set_approximate(query_.approximate);
    chunk.set_distance_evaluations(meter_.evaluations());
    return chunk;
  }

  // These append to a reply, and return at least the size on the wire. The first appends the id of
  // the seed or center of this rank or, if that has none, the id of `point`.
  size_t AddCenter(size_t rank, PointRef point, v1::Ids& ids) const;
  size_t AddStep(size_t row, v1::Order& order) const;

 private:
  const Snapshot& snapshot() const { return read_.snapshot(); }
  absl::Status Reserve(size_t bytes);
  absl::Status DecodeSeeds(const v1::OrderOptions& options);
  absl::Status AddMatchingSeedIds(const v1::Filter& filter);
  absl::Status DecodeStart(const v1::Id& id);

  const ReadContext& read_;
  Meter meter_;
  Column seed_ids_;
  Column seed_points_;
  std::optional<size_t> matched_seeds_;
  GreedyQuery query_;
  RobustAnswer answer_;
  size_t sent_ = 0;
  std::vector<Reservation> reservations_;
};

}  // namespace farpoint
