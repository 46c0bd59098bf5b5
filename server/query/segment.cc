#include "server/query/segment.h"

#include "absl/container/flat_hash_set.h"

namespace farpoint {

const TagColumn* PointTable::FindTag(std::string_view key) const {
  const auto tag = std::ranges::find(tags, key, &TagColumn::key);
  return tag == tags.end() ? nullptr : &*tag;
}

PointTable PointTable::Gather(std::span<const Row> rows) const {
  PointTable gathered{points.Gather(rows), ids.Gather(rows)};
  for (const TagColumn& tag : tags) gathered.tags.push_back(tag.Gather(rows));
  return gathered;
}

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

Segment::Segment(const Metric& metric, PointTable table)
    : table_(std::move(table)), memory_bytes_(EstimateBytes(metric, table_)) {
  if (PackedLayout::Suits(metric)) {
    layout_.emplace(metric, points());
  } else {
    sketch_ = Sketch::Of(metric, points());
  }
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

size_t Segment::EstimateBytes(const Metric& metric, const PointTable& table) {
  constexpr size_t kTreeBytesPerRow = sizeof(Row) + sizeof(Position) + 2 * sizeof(double);
  size_t bytes = table.points.MemoryBytes() + table.ids.MemoryBytes();
  for (const TagColumn& tag : table.tags) bytes += tag.MemoryBytes();
  bytes += (PackedLayout::Suits(metric) ? PackedLayout::BytesFor : Sketch::BytesFor)(metric,
                                                                                     table.size());
  return bytes + table.size() * (kTreeBytesPerRow + IdIndex::kBytesPerRow);
}

}  // namespace farpoint
