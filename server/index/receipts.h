#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "server/column/id.h"
#include "server/index/write_context.h"

namespace farpoint {

// Makes each write of one commit apply once. A *receipt* is the stored reply to a write, which is
// given again if the same request comes again under its request id.
//
// Commits that put receipts under one prefix must not overlap. The contexts must outlive it.
class Receipts {
 public:
  // The reply to an earlier attempt.
  struct Earlier {
    Receipt reply;
    // Set if that attempt is part of this commit: the reply that was passed to Add().
    const Receipt* pending = nullptr;
  };

  Receipts(storage::Store& store, std::string key_prefix)
      : store_(store), key_prefix_(std::move(key_prefix)) {}

  // Reads the receipts of these writes at once, which is quicker than one by one.
  void LookAhead(std::span<const WriteContext* const> writes);
  // Empty if the request is new. It is an error if another request has used its id.
  absl::StatusOr<std::optional<Earlier>> Find(const WriteContext& write, Receipt::Kind kind);

  // Notes the reply to a write that Find() has found to be new. `reply` may still change, and must
  // live until Finish().
  void Add(const WriteContext& write, Receipt& reply);
  // Puts the receipts and the positions of those writes into `batch`.
  void Finish(storage::Batch& batch) const;

 private:
  struct Entry {
    absl::StatusOr<std::optional<Receipt>> stored;
    const Receipt* pending = nullptr;
  };

  std::string KeyOf(const WriteContext& write) const;

  storage::Store& store_;
  const std::string key_prefix_;
  absl::flat_hash_map<std::string, Entry> entries_;
  std::vector<const WriteContext*> added_;
};

// Names the ids in the `kept_rows` of an update's reply. `ids` are those of its request.
void NameUpdatedIds(const Column& ids, IdType type, Receipt& reply);

}  // namespace farpoint
