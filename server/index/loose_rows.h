#pragma once

#include <optional>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "server/segment/snapshot.h"

namespace farpoint {

// The latest row for each id, among the tables that some writes brought. They may be tables of
// labels, and must outlive it.
class LooseRows {
 public:
  size_t size() const { return places_.size(); }

  void Add(const PointTable& table) {
    Delete(table.ids);
    for (Row row = 0; row < table.ids.size(); ++row)
      places_[table.ids[row]] = {static_cast<uint32_t>(tables_.size()), row};
    tables_.push_back({&table, std::vector<bool>(table.ids.size())});
  }

  // Returns how many of the ids it had.
  size_t Delete(const Column& ids) {
    const size_t before = places_.size();
    for (Row row = 0; row < ids.size() && !places_.empty(); ++row) {
      if (const auto found = places_.extract(ids[row]))
        tables_[found.mapped().part].deleted[found.mapped().row] = true;
    }
    return before - places_.size();
  }

  std::optional<LabeledPoint> Find(Id id) const {
    const auto found = places_.find(id);
    if (found == places_.end()) return std::nullopt;
    return At(*tables_[found->second.part].table, found->second.row);
  }

  // In the order in which they came.
  std::vector<LabeledPoint> All() const {
    std::vector<LabeledPoint> all;
    all.reserve(size());
    for (const auto& [table, deleted] : tables_) {
      for (Row row = 0; row < deleted.size(); ++row) {
        if (!deleted[row]) all.push_back(At(*table, row));
      }
    }
    return all;
  }

 private:
  struct Table {
    const PointTable* table;
    std::vector<bool> deleted;
  };

  static LabeledPoint At(const PointTable& table, Row row) {
    return {table.points.empty() ? Point() : table.points[row], &table, row};
  }

  std::vector<Table> tables_;
  absl::flat_hash_map<Id, PointRef> places_;  // A `part` is an index into tables_.
};

}  // namespace farpoint
