// What a BufferedWriter holds.
#pragma once

#include <optional>
#include <string>
#include <unordered_set>
#include <vector>

#include "client/client.h"
#include "client/request_id.h"

namespace farpoint {

// One call to a BufferedWriter.
struct PointChange {
  enum class Kind : uint8_t { kCoordinates, kText, kBits, kDelete };

  Kind kind;
  PointId id;
  std::vector<double> coordinates;
  std::string bytes;
  BufferedWriter::Tags tags;

  // About the memory that it takes.
  size_t Bytes() const;
  // Whether the two fit into the columns of one request.
  bool HasShapeOf(const PointChange& other) const {
    return kind == other.kind && id.value.index() == other.id.value.index() &&
           coordinates.size() == other.coordinates.size();
  }
};

// Changes of one shape, which make one request.
struct PointRun {
  std::vector<PointChange> changes;
  std::optional<RequestId> request_id;  // Send() chooses it, and keeps it for a retry.

  // Returns the version that the request made.
  absl::StatusOr<uint64_t> Send(const Client& client, const std::string& tree,
                                std::optional<double> ttl_seconds);
  // Moves out the changes whose ids the tree lacks. None if that cannot be told.
  std::vector<PointChange> TakeNew(const Client& client, const std::string& tree);
};

// Changes that gathered together. The deletes are sent first.
struct GatheredBatch {
  static constexpr size_t kFullBytes = 2 << 20;

  PointRun deletes;
  PointRun puts;
  std::unordered_set<decltype(PointId::value)> put_ids;
  size_t bytes = 0;

  PointRun& RunFor(const PointChange& change) {
    return change.kind == PointChange::Kind::kDelete ? deletes : puts;
  }
  void Add(PointChange change) {
    bytes += change.Bytes();
    if (change.kind != PointChange::Kind::kDelete) put_ids.insert(change.id.value);
    RunFor(change).changes.push_back(std::move(change));
  }
  bool Takes(const PointChange& change) {
    const PointRun& run = RunFor(change);
    return bytes < kFullBytes && (run.changes.empty() || run.changes[0].HasShapeOf(change)) &&
           (&run != &deletes || !put_ids.contains(change.id.value));
  }
};

}  // namespace farpoint
