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

using storage::ByteSink;
using storage::ColumnEncoder;

// Writes a value, behind its length if the width varies.
void PutValue(std::string_view value, size_t width, ByteSink sink) {
  const auto length = static_cast<uint32_t>(value.size());
  if (width == Column::kVariableWidth) sink(BytesOf<uint32_t>({&length, 1}));
  sink(value);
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

// Writes `value_of` each row.
void PutRows(const Column& column, auto value_of, ByteSink sink) {
  if (column.empty()) return;
  if (column.width() != Column::kVariableWidth && value_of(column[0]).size() == column.width())
    return sink(column.bytes());
  for (Row row = 0; row < column.size(); ++row)
    PutValue(value_of(column[row]), column.width(), sink);
}

template <typename T>
ColumnEncoder EncoderOf(const std::vector<T>& array) {
  return [&array](ByteSink sink) { sink(BytesOf<T>(array)); };
}

Kind TagKind(size_t tag) { return static_cast<Kind>(kFirstTag + 2 * tag); }

// Calls `add(kind, encoder)` for each column of a table that is not empty. The encoders refer to
// the metric and the table.
void EncodeTable(const Metric& metric, const PointTable& table, auto add) {
  if (!table.points.empty()) {
    add(kValues, [&](ByteSink sink) {
      PutRows(table.points, [&](Point point) { return metric.ValueOf(point); }, sink);
    });
  }
  add(kIds, [&](ByteSink sink) { PutRows(table.ids, std::identity(), sink); });
  if (!table.expiries.empty()) add(kExpiries, EncoderOf(table.expiries));
  for (size_t index = 0; index < table.tags.size(); ++index) {
    const TagColumn& tag = table.tags[index];
    add(TagKind(index), [&tag](ByteSink sink) {
      PutValue(tag.key, Column::kVariableWidth, sink);
      PutRows(tag.values, std::identity(), sink);
    });
    add(static_cast<Kind>(TagKind(index) + 1), EncoderOf(tag.codes));
  }
}

class Decoder {
 public:
  Decoder(const storage::SegmentRecord& record, ColumnReader read) : record_(record), read_(read) {}

  // Calls `append(value, column)` for each row; it returns whether the value is valid.
  absl::Status ReadRows(Kind kind, size_t width, Column& column, auto append) {
    ASSIGN_OR_RETURN(const std::string bytes, Read(kind));
    if (record_.row_count() > bytes.size() / std::max<size_t>(width, 1)) return Malformed(kind);
    const size_t lengths = std::min(bytes.size(), record_.row_count() * sizeof(uint32_t));
    column.Reserve(record_.row_count(), bytes.size() - lengths);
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
    size_t count = 0;
    for (std::string_view rest = bytes; TakeValue(rest, Column::kVariableWidth);) ++count;
    TagColumn tag;
    tag.values.Reserve(count, bytes.size() - count * sizeof(uint32_t));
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
  EncodeTable(metric, table, [&](Kind kind, const auto& encode) {
    storage::JournalEntry::Column& column = *columns.Add();
    column.set_kind(kind);
    encode([&](std::string_view piece) { column.mutable_content()->append(piece); });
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

  const auto add = [&](Kind kind, ColumnEncoder encode) {
    batch.AddColumn(tree_uid, record, kind, std::move(encode));
  };
  EncodeTable(metric, segment.table(), add);
  batch.RequireFormat(FirstFormatWith(segment.table()));
  add(kTreeRows, EncoderOf(tree.rows));
  add(kTreeEnds, EncoderOf(tree.ends));
  add(kInsertionDistances, EncoderOf(tree.insertion_distances));
  add(kRadii, EncoderOf(tree.radii));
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

storage::SegmentRecord EncodeLabels(const Metric& metric, PointTable labels, uint64_t tree_uid,
                                    uint64_t number, storage::Batch& batch) {
  storage::SegmentRecord record;
  record.set_number(number);
  record.set_row_count(labels.ids.size());
  const auto kept = std::make_shared<const PointTable>(std::move(labels));
  EncodeTable(metric, *kept, [&](Kind kind, const auto& encode) {
    batch.AddColumn(tree_uid, record, kind, [kept, encode](ByteSink sink) { encode(sink); });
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
  PutRows(changes.deleted_ids, std::identity(),
          [&](std::string_view piece) { entry.mutable_deleted_ids()->append(piece); });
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
