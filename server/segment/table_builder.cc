#include "server/segment/table_builder.h"

#include <algorithm>
#include <set>
#include <vector>

#include "absl/container/flat_hash_set.h"

namespace farpoint {
namespace {

// An empty `order` leaves the rows as they are.
template <typename T>
std::vector<T> Reordered(std::vector<T> values, std::span<const Row> order) {
  if (order.empty()) return values;
  std::vector<T> reordered(order.size());
  ForEachBelow(order.size(), [&](size_t row) { reordered[row] = values[order[row]]; });
  return reordered;
}

// Where the ids and labels of some points lie, as runs of rows of one table.
class LabelRows {
 public:
  explicit LabelRows(std::span<const LabeledPoint> points) {
    rows_.reserve(points.size());
    for (const LabeledPoint& point : points) Add(point.labels, {&point.row, 1});
  }
  explicit LabelRows(const Snapshot& snapshot) {
    ReserveLarge(rows_, snapshot.size());
    for (const Part& part : snapshot.parts) {
      if (!part.amended) {
        Add(&part.segment->table(), part.Rows());
        continue;
      }
      for (const Row row : part.Rows()) {
        const LabeledPoint point = part.At(row);
        Add(point.labels, {&point.row, 1});
      }
    }
  }

  // Leaves the points to the caller.
  TableSize Size(const Column& id_model) const {
    TableSize size{rows_.size(), 0, IdBytes() + rows_.size() * id_model.row_overhead()};
    const std::set<std::string_view> keys = Keys();
    size.label_bytes = rows_.size() * LabelBytesPerRow(keys.size(), HasExpiries());
    for (const std::string_view key : keys) {
      const Dictionary most = MostValuesOf(key);
      size.label_bytes += most.bytes + most.values * Column().row_overhead();
    }
    return size;
  }

  PointTable Copy(Column points, size_t id_width, std::span<const Row> order = {}) const {
    PointTable table{std::move(points), CopyIds(id_width, order)};
    for (const std::string_view key : Keys()) {
      TagColumn& tag = table.tags.emplace_back(CopyTag(key));
      tag.codes = Reordered(std::move(tag.codes), order);
    }
    if (std::vector<int64_t> expiries = CopyExpiries(); !expiries.empty())
      table.expiries = Reordered(std::move(expiries), order);
    return table;
  }

 private:
  struct Run {
    const PointTable* table;
    size_t end;  // In `rows_`.
  };
  struct Dictionary {
    size_t values = 0;
    size_t bytes = 0;
  };

  void Add(const PointTable* table, std::span<const Row> rows) {
    rows_.insert(rows_.end(), rows.begin(), rows.end());
    if (runs_.empty() || runs_.back().table != table) {
      runs_.push_back({table});
      tables_.insert(table);
    }
    runs_.back().end = rows_.size();
  }

  void ForEachRun(auto visit) const {
    for (size_t begin = 0; const auto& [table, end] : runs_) {
      visit(*table, std::span(rows_).subspan(begin, end - begin));
      begin = end;
    }
  }

  std::set<std::string_view> Keys() const {
    std::set<std::string_view> keys;
    for (const PointTable* table : tables_) {
      for (const TagColumn& tag : table->tags) keys.insert(tag.key);
    }
    return keys;
  }

  bool HasExpiries() const {
    return std::ranges::any_of(tables_, [](auto* table) { return !table->expiries.empty(); });
  }

  size_t IdBytes() const {
    size_t bytes = 0;
    ForEachRun([&](const PointTable& table, auto rows) { bytes += table.ids.BytesOfRows(rows); });
    return bytes;
  }

  // A tag has no more distinct values than rows, nor than its sources have.
  Dictionary MostValuesOf(std::string_view key) const {
    Dictionary of_sources;
    for (const PointTable* table : tables_) {
      if (const TagColumn* tag = table->FindTag(key)) {
        of_sources.values += tag->values.size();
        of_sources.bytes += tag->values.bytes().size();
      }
    }
    of_sources.values = std::min(of_sources.values + 1, rows_.size());  // With the empty one.
    if (of_sources.bytes <= rows_.size()) return of_sources;            // Not worth a pass.
    size_t of_rows = 0;
    ForEachRun([&](const PointTable& table, auto rows) {
      if (const TagColumn* tag = table.FindTag(key)) {
        for (const Row row : rows) of_rows += (*tag)[row].size();
      }
    });
    return {of_sources.values, std::min(of_sources.bytes, of_rows)};
  }

  Column CopyIds(size_t width, std::span<const Row> order) const {
    Column ids(width);
    ids.Reserve(rows_.size(), IdBytes());
    if (width != Column::kVariableWidth || order.empty()) {
      ForEachRun([&](const PointTable& table, auto rows) { ids.AppendRows(table.ids, rows); });
      return order.empty() ? std::move(ids) : ids.Gather(order);
    }
    std::vector<Id> views;
    ReserveLarge(views, rows_.size());
    ForEachRun([&](const PointTable& table, auto rows) {
      for (const Row row : rows) views.push_back(table.ids[row]);
    });
    ForEachBelow(order.size(), [&](size_t row) { ids.Append(views[order[row]]); });
    return ids;
  }

  TagColumn CopyTag(std::string_view key) const {
    const Dictionary most = MostValuesOf(key);
    TagColumnBuilder builder{std::string(key)};
    builder.Reserve(rows_.size(), most.values, most.bytes);
    ForEachRun([&](const PointTable& table, auto rows) {
      const TagColumn* tag = table.FindTag(key);
      tag == nullptr ? builder.Append("", rows.size()) : builder.AppendRows(*tag, rows);
    });
    return std::move(builder).Finish();
  }

  // Empty if no row expires.
  std::vector<int64_t> CopyExpiries() const {
    std::vector<int64_t> expiries;
    if (!HasExpiries()) return expiries;
    expiries.reserve(rows_.size());
    ForEachRun([&](const PointTable& table, auto rows) {
      for (const Row row : rows) expiries.push_back(table.ExpiryOf(row));
    });
    return std::ranges::min(expiries) == kNever ? std::vector<int64_t>() : std::move(expiries);
  }

  std::vector<Row> rows_;
  std::vector<Run> runs_;
  absl::flat_hash_set<const PointTable*> tables_;
};

size_t PointBytesOf(std::span<const LabeledPoint> points) {
  size_t bytes = 0;
  for (const LabeledPoint& each : points) bytes += each.point.size();
  return bytes;
}

size_t PointBytesOf(const Snapshot& snapshot) {
  size_t bytes = 0;
  for (const Part& part : snapshot.parts) {
    const Column& points = part.segment->points();
    bytes += points.width() == Column::kVariableWidth ? points.BytesOfRows(part.Rows())
                                                      : part.size() * points.width();
  }
  return bytes;
}

}  // namespace

PointTable TableOf(std::span<const LabeledPoint> points, PointTable empty) {
  empty.points.Reserve(points.size(), PointBytesOf(points));
  for (const LabeledPoint& each : points) empty.points.Append(each.point);
  return LabelRows(points).Copy(std::move(empty.points), empty.ids.width());
}

PointTable LabelsOf(std::span<const LabeledPoint> points, size_t id_width) {
  return LabelRows(points).Copy(Column(), id_width);
}

Column PointsOf(const Snapshot& snapshot) {
  Column points = snapshot.metric.NewColumn();
  points.Reserve(snapshot.size(), PointBytesOf(snapshot));
  for (const Part& part : snapshot.parts) points.AppendRows(part.segment->points(), part.Rows());
  return points;
}

PointTable TableOf(const Snapshot& snapshot, Column points, std::span<const Row> order) {
  points = points.Gather(order);
  return LabelRows(snapshot).Copy(std::move(points), snapshot.parts[0].segment->ids().width(),
                                  order);
}

TableSize SizeOf(std::span<const LabeledPoint> points, const PointTable& empty) {
  TableSize size = LabelRows(points).Size(empty.ids);
  size.point_bytes = PointBytesOf(points) + size.rows * empty.points.row_overhead();
  return size;
}

TableSize SizeOf(const Snapshot& snapshot) {
  const PointTable& model = snapshot.parts[0].segment->table();
  TableSize size = LabelRows(snapshot).Size(model.ids);
  size.point_bytes = PointBytesOf(snapshot) + size.rows * model.points.row_overhead();
  return size;
}

TableSize EstimateSize(const Snapshot& snapshot, size_t tag_keys) {
  TableSize size{snapshot.size()};
  for (const Part& part : snapshot.parts) {
    const PointTable& table = part.segment->table();
    const double live = static_cast<double>(part.size()) / table.size();
    const auto live_share_of = [&](const Column& column) {
      return static_cast<size_t>(live * static_cast<double>(column.MemoryBytes()));
    };
    size.point_bytes += live_share_of(table.points);
    size.id_bytes += live_share_of(table.ids);
    for (const TagColumn& tag : table.tags) size.label_bytes += live_share_of(tag.values);
    if (part.amended) size.label_bytes += part.amended->MemoryBytes();
  }
  size.label_bytes += size.rows * LabelBytesPerRow(tag_keys, snapshot.first_expiry() != kNever);
  return size;
}

}  // namespace farpoint
