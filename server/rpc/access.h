// How handlers reach a tree, to read it or to write it.
#pragma once

#include <memory>
#include <string>

#include "server/rpc/api.h"

namespace farpoint {

absl::StatusOr<std::shared_ptr<Tree>> FindTree(const Api& api, const std::string& name,
                                               std::string_view field = "tree");

absl::StatusOr<WriteContext> BeginWrite(const Call& call, const std::string& request_id);

// The one version of a tree that a query reads.
struct Reading {
  const Api& api;
  const Call& call;
  std::shared_ptr<const Tree> tree;
  std::shared_ptr<const Version> version;

  const Snapshot& snapshot() const { return version->snapshot; }
  IdType id_type() const { return tree->config().id_type; }
  const Limits& limits() const { return api.limits(); }
  Meter NewMeter() const { return Meter(tree->metric(), call.stop); }
  absl::StatusOr<MemoryBudget::Reservation> Reserve(size_t bytes) const {
    return api.catalog().memory().Reserve(bytes);
  }

  // The point with this id, or POINT_NOT_FOUND.
  absl::StatusOr<PointRef> Find(std::string_view field, Id id) const;
  // How many results a request for `k` yields, unless that is 0 or too many.
  absl::StatusOr<size_t> CheckK(size_t k) const;
  absl::Status CheckResults(size_t count) const;

  template <typename Response>
  Response NewChunk() const {
    Response chunk;
    chunk.set_version(version->number());
    return chunk;
  }
};

absl::StatusOr<Reading> BeginRead(const Api& api, const Call& call, const std::string& name);

}  // namespace farpoint
