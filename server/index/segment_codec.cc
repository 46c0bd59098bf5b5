#include "server/index/segment_codec.h"

#include <fmt/core.h>

#include <algorithm>
#include <cstring>
#include <utility>
#include <vector>

#include "base/errors.h"
#include "server/greedy/audit.h"
#include "server/metric/edit_distance.h"

namespace farpoint {
namespace {

// The numbers are stored on disk.
enum Kind : uint8_t {
  kValues = 1,
  kIds = 2,
  kTreeRows = 3,
  kTreeEnds = 4,
  kInsertionDistances = 5,
  kRadii = 6,
  kExpiries = 7,
  // Tag i has the columns kFirstTag + 2i, its key and then its values, and kFirstTag + 2i + 1.
  kFirstTag = 16,
};

constexpr int kFirstFormatWithLabels = 4;

int FirstFormatWith(const PointTable& table) { return table.expiries.empty() ? 1 : 3; }

absl::Status Malformed(Kind kind) {
  return Error(kDataDamaged, fmt::format("column {} is malformed", static_cast<int>(kind)));
}

// Appends a value, behind its length if the width varies.
void PutValue(std::string_view value, size_t width, std::string& bytes) {
  const auto length = static_cast<uint32_t>(value.size());
  if (width == Column::kVariableWidth) bytes += BytesOf<uint32_t>({&length, 1});
  bytes += value;
}

std::optional<std::string_view> TakeValue(std::string_view& bytes, size_t width) {
  if (width == Column::kVariableWidth) {
    if (bytes.size() < sizeof(uint32_t)) return std::nullopt;
    std::memcpy(&width, bytes.data(), sizeof(uint32_t));
    bytes.remove_prefix(sizeof(uint32_t));
  }
  if (bytes.size() < width) return std::nullopt;
  return std::exchange(bytes, bytes.substr(width)).substr(0, width);
}

std::string Join(const Column& column, auto value_of, std::string bytes = "") {
  bytes.reserve(column.bytes().size());
  for (Row row = 0; row < column.size(); ++row)
    PutValue(value_of(column[row]), column.width(), bytes);
  return bytes;
}

Kind TagKind(size_t tag) { return static_cast<Kind>(kFirstTag + 2 * tag); }

// Calls `add(kind, bytes)` for each column of a table that is not empty. The bytes are a
// string_view where the table holds them as they are stored, and else a string.
void EncodeTable(const Metric& metric, const PointTable& table, auto add) {
  const auto add_rows = [&](Kind kind, const Column& column, auto value_of) {
    if (column.width() != Column::kVariableWidth && value_of(column[0]).size() == column.width()) {
      add(kind, column.bytes());
    } else {
      add(kind, Join(column, value_of));
    }
  };
  if (!table.points.empty())
    add_rows(kValues, table.points, [&](Point point) { return metric.ValueOf(point); });
  add_rows(kIds, table.ids, std::identity());
  if (!table.expiries.empty()) add(kExpiries, BytesOf<int64_t>(table.expiries));
  for (size_t index = 0; index < table.tags.size(); ++index) {
    const TagColumn& tag = table.tags[index];
    std::string key;
    PutValue(tag.key, Column::kVariableWidth, key);
    add(TagKind(index), Join(tag.values, std::identity(), key));
    add(static_cast<Kind>(TagKind(index) + 1), BytesOf<Row>(tag.codes));
  }
}

class Decoder {
 public:
  Decoder(const storage::SegmentRecord& record, ColumnReader read) : record_(record), read_(read) {}

  // Calls `append(value, column)` for each row; it returns whether the value is valid.
  absl::Status ReadRows(Kind kind, size_t width, Column& column, auto append) {
    ASSIGN_OR_RETURN(const std::string bytes, Read(kind));
    if (record_.row_count() > bytes.size() / std::max<size_t>(width, 1)) return Malformed(kind);
    column.Reserve(record_.row_count(), bytes.size());
    std::string_view rest = bytes;
    for (Row row = 0; row < record_.row_count(); ++row) {
      const std::optional<std::string_view> value = TakeValue(rest, width);
      if (!value || !append(*value, column)) return Malformed(kind);
    }
    return rest.empty() ? absl::OkStatus() : Malformed(kind);
  }

  template <typename T>
  absl::Status ReadArray(Kind kind, std::vector<T>& array) {
    ASSIGN_OR_RETURN(const std::string bytes, Read(kind));
    if (bytes.empty() || bytes.size() != record_.row_count() * sizeof(T)) return Malformed(kind);
    array = LargeArray<T>(record_.row_count());
    std::memcpy(array.data(), bytes.data(), bytes.size());
    return absl::OkStatus();
  }

  bool Has(Kind kind) const {
    return std::ranges::count(record_.columns(), kind, &storage::ColumnRecord::kind) > 0;
  }

  absl::StatusOr<TagColumn> ReadTag(Kind kind) {
    ASSIGN_OR_RETURN(const std::string bytes, Read(kind));
    TagColumn tag;
    for (std::string_view rest = bytes; !rest.empty();) {
      const std::optional<std::string_view> text = TakeValue(rest, Column::kVariableWidth);
      if (!text || !IsValidUtf8(*text)) return Malformed(kind);
      if (tag.key.empty()) {
        tag.key = *text;
      } else {
        tag.values.Append(*text);
      }
    }
    RETURN_IF_ERROR(ReadArray(static_cast<Kind>(kind + 1), tag.codes));
    if (std::ranges::max(tag.codes) >= tag.values.size()) return Malformed(kind);
    return tag;
  }

 private:
  absl::StatusOr<std::string> Read(Kind kind) {
    const auto column = std::ranges::find(record_.columns(), kind, &storage::ColumnRecord::kind);
    if (column == record_.columns().end()) return Malformed(kind);
    return read_(*column);
  }

  const storage::SegmentRecord& record_;
  ColumnReader read_;
};

absl::StatusOr<PointTable> DecodeLabelColumns(const TreeConfig& config, Decoder& decoder) {
  PointTable table = config.NewTable();
  RETURN_IF_ERROR(decoder.ReadRows(kIds, table.ids.width(), table.ids, [&](Id id, Column& ids) {
    ids.Append(id);
    return config.id_type == IdType::kUint || IsValidUtf8(id);
  }));
  if (decoder.Has(kExpiries)) RETURN_IF_ERROR(decoder.ReadArray(kExpiries, table.expiries));
  while (table.tags.size() < kMaxTagKeys && decoder.Has(TagKind(table.tags.size()))) {
    ASSIGN_OR_RETURN(TagColumn tag, decoder.ReadTag(TagKind(table.tags.size())));
    table.tags.push_back(std::move(tag));
  }
  return table;
}

absl::StatusOr<PointTable> DecodeTable(const TreeConfig& config, Decoder& decoder) {
  const Metric metric(config.space);
  ASSIGN_OR_RETURN(PointTable table, DecodeLabelColumns(config, decoder));
  RETURN_IF_ERROR(decoder.ReadRows(
      kValues, metric.value_width(), table.points,
      [&](std::string_view value, Column& points) { return metric.Append(value, points).ok(); }));
  return table;
}

using JournalColumns = google::protobuf::RepeatedPtrField<storage::JournalEntry::Column>;

void EncodeInJournal(const Metric& metric, const PointTable& table, JournalColumns& columns) {
  if (table.ids.empty()) return;
  EncodeTable(metric, table, [&](Kind kind, auto bytes) {
    storage::JournalEntry::Column& column = *columns.Add();
    column.set_kind(kind);
    column.set_content(std::string(std::move(bytes)));
  });
}

// `decode` is DecodeTable or DecodeLabelColumns.
absl::StatusOr<PointTable> DecodeInJournal(const TreeConfig& config, Row rows,
                                           const JournalColumns& columns, auto decode) {
  if (rows == 0) return config.NewTable();
  storage::SegmentRecord record;
  record.set_row_count(rows);
  for (const auto& column : columns) record.add_columns()->set_kind(column.kind());
  const auto read = [&](const storage::ColumnRecord& wanted) {
    return std::ranges::find(columns, wanted.kind(), &storage::JournalEntry::Column::kind)
        ->content();
  };
  Decoder decoder(record, read);
  return decode(config, decoder);
}

absl::StatusOr<GreedyTree> DecodeTree(const storage::SegmentRecord& record, Decoder& decoder) {
  GreedyTree tree{.guarantee = {record.greedy_factor(), record.exact_prefix()}};
  RETURN_IF_ERROR(decoder.ReadArray(kTreeRows, tree.rows));
  RETURN_IF_ERROR(decoder.ReadArray(kTreeEnds, tree.ends));
  RETURN_IF_ERROR(decoder.ReadArray(kInsertionDistances, tree.insertion_distances));
  RETURN_IF_ERROR(decoder.ReadArray(kRadii, tree.radii));
  RETURN_IF_ERROR(CheckStructure(tree, record.row_count()).status());
  return tree;
}

}  // namespace

storage::SegmentRecord EncodeSegment(const Metric& metric, const Segment& segment,
                                     uint64_t tree_uid, uint64_t number, storage::Batch& batch) {
  const GreedyTree& tree = segment.tree();
  storage::SegmentRecord record;
  record.set_number(number);
  record.set_row_count(segment.size());
  record.set_greedy_factor(tree.guarantee.greedy_factor);
  record.set_exact_prefix(tree.guarantee.exact_prefix);

  EncodeTable(metric, segment.table(), [&]<typename Bytes>(Kind kind, Bytes bytes) {
    if constexpr (std::is_same_v<Bytes, std::string>) {
      batch.AddOwnedColumn(tree_uid, record, kind, std::move(bytes));
    } else {
      batch.AddColumn(tree_uid, record, kind, bytes);
    }
  });
  batch.RequireFormat(FirstFormatWith(segment.table()));
  batch.AddColumn(tree_uid, record, kTreeRows, BytesOf<Row>(tree.rows));
  batch.AddColumn(tree_uid, record, kTreeEnds, BytesOf<Position>(tree.ends));
  batch.AddColumn(tree_uid, record, kInsertionDistances, BytesOf<double>(tree.insertion_distances));
  batch.AddColumn(tree_uid, record, kRadii, BytesOf<double>(tree.radii));
  return record;
}

absl::StatusOr<Part> DecodeSegment(const TreeConfig& config, const storage::SegmentRecord& record,
                                   ColumnReader read, std::span<const Row> deleted) {
  Decoder decoder(record, read);
  ASSIGN_OR_RETURN(PointTable table, DecodeTable(config, decoder));
  ASSIGN_OR_RETURN(GreedyTree tree, DecodeTree(record, decoder));
  auto segment = NewSegment(Metric(config.space), std::move(table));
  segment->set_tree(std::move(tree));
  if (deleted.empty()) return Part{std::move(segment), nullptr};

  RowSet excluded(segment->size());
  for (const Row row : deleted) {
    if (row >= segment->size() || !excluded.Insert(row) || excluded.size() == segment->size()) {
      return Error(kDataDamaged, "the list of deleted rows is malformed");
    }
  }
  return Part{std::move(segment), std::make_shared<VersionedRowSet>(excluded)};
}

storage::SegmentRecord EncodeLabels(const Metric& metric, const PointTable& labels,
                                    uint64_t tree_uid, uint64_t number, storage::Batch& batch) {
  storage::SegmentRecord record;
  record.set_number(number);
  record.set_row_count(labels.ids.size());
  EncodeTable(metric, labels, [&](Kind kind, auto bytes) {
    batch.AddOwnedColumn(tree_uid, record, kind, std::string(std::move(bytes)));
  });
  batch.RequireFormat(kFirstFormatWithLabels);
  return record;
}

absl::StatusOr<PointTable> DecodeLabels(const TreeConfig& config,
                                        const storage::SegmentRecord& record, ColumnReader read) {
  Decoder decoder(record, read);
  return DecodeLabelColumns(config, decoder);
}

int FirstFormatWith(const Changes& changes) {
  return changes.labels.ids.empty() ? FirstFormatWith(changes.points) : kFirstFormatWithLabels;
}

storage::JournalEntry EncodeChanges(const Metric& metric, const Changes& changes) {
  storage::JournalEntry entry;
  entry.set_deleted_ids(Join(changes.deleted_ids, std::identity()));
  entry.set_row_count(changes.points.size());
  EncodeInJournal(metric, changes.points, *entry.mutable_columns());
  entry.set_label_count(changes.labels.ids.size());
  EncodeInJournal(metric, changes.labels, *entry.mutable_label_columns());
  return entry;
}

absl::StatusOr<Changes> DecodeChanges(const TreeConfig& config,
                                      const storage::JournalEntry& entry) {
  Changes changes{NewIdColumn(config.id_type), config.NewTable(), config.NewTable()};
  for (std::string_view rest = entry.deleted_ids(); !rest.empty();) {
    const std::optional<Id> id = TakeValue(rest, changes.deleted_ids.width());
    if (!id) return Error(kDataDamaged, "the journal's deleted ids are malformed");
    changes.deleted_ids.Append(*id);
  }
  ASSIGN_OR_RETURN(changes.points,
                   DecodeInJournal(config, entry.row_count(), entry.columns(), DecodeTable));
  ASSIGN_OR_RETURN(changes.labels, DecodeInJournal(config, entry.label_count(),
                                                   entry.label_columns(), DecodeLabelColumns));
  return changes;
}

}  // namespace farpoint
