#include "server/segment/segment.h"

#include "absl/container/flat_hash_set.h"

namespace farpoint {

// A set of rows, hashed and compared by their ids.
class Segment::IdIndex {
 public:
  // A slot is a row and a control byte, and the table is 44% to 88% full.
  static constexpr size_t kBytesPerRow = 12;

  explicit IdIndex(const Column& ids) : rows_(0, ById{&ids}, ById{&ids}) {
    rows_.reserve(ids.size());
    for (Row row = 0; row < ids.size(); ++row) rows_.insert(row);
  }

  std::optional<Row> Find(Id id) const {
    const auto found = rows_.find(id);
    return found == rows_.end() ? std::nullopt : std::optional(*found);
  }

 private:
  struct ById {
    using is_transparent = void;

    static Id IdOf(Id id) { return id; }
    Id IdOf(Row row) const { return (*ids)[row]; }
    size_t operator()(auto key) const { return absl::Hash<Id>()(IdOf(key)); }
    bool operator()(auto a, auto b) const { return IdOf(a) == IdOf(b); }

    const Column* ids;
  };

  absl::flat_hash_set<Row, ById, ById> rows_;
};

Segment::Segment(PointTable table, std::unique_ptr<const SearchIndex> index)
    : table_(std::move(table)),
      index_(std::move(index)),
      memory_bytes_(BytesBesideIndex(table_) + (index_ ? index_->MemoryBytes() : 0)) {
  for (Row row = 1; row < size(); ++row) {
    if (ids()[row] < smallest_id()) smallest_id_row_ = row;
    if (ids()[row] > largest_id()) largest_id_row_ = row;
  }
}

Segment::~Segment() = default;

std::optional<Row> Segment::Find(Id id) const {
  if (id > largest_id() || id < smallest_id()) return std::nullopt;
  std::call_once(id_index_built_, [this] { id_index_ = std::make_unique<IdIndex>(ids()); });
  return id_index_->Find(id);
}

size_t Segment::BytesBesideIndex(const PointTable& table) {
  constexpr size_t kTreeBytesPerRow = sizeof(Row) + sizeof(Position) + 2 * sizeof(double);
  return table.MemoryBytes() + table.size() * (kTreeBytesPerRow + IdIndex::kBytesPerRow);
}

}  // namespace farpoint
