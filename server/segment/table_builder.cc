#include "server/segment/table_builder.h"

#include <algorithm>
#include <vector>

namespace farpoint {

void TableBuilder::Append(const PointTable& source, std::span<const Row> rows) {
  AppendLabels(source, rows);
  table_.points.AppendRows(source.points, rows);
}

void TableBuilder::Append(const Part& part) {
  if (!part.amended) return Append(part.segment->table(), part.Rows());
  std::vector<LabeledPoint> points;
  for (const Row row : part.Rows()) points.push_back(part.At(row));
  Append(points);
}

void TableBuilder::Append(std::span<const LabeledPoint> points) {
  AppendLabels(points);
  for (const LabeledPoint& each : points) table_.points.Append(each.point);
}

PointTable TableBuilder::Finish() && {
  for (auto& [key, builder] : tags_) {
    Pad(builder);
    table_.tags.push_back(std::move(builder).Finish());
  }
  const bool expires =
      std::ranges::any_of(table_.expiries, [](int64_t at) { return at != kNever; });
  table_.expiries.resize(expires ? table_.ids.size() : 0, kNever);
  table_.expiries.shrink_to_fit();
  return std::move(table_);
}

PointTable TableBuilder::LabelsOf(std::span<const LabeledPoint> points, size_t id_width) {
  TableBuilder builder({Column(), Column(id_width)}, 0);
  builder.table_.ids.Reserve(points.size());
  builder.AppendLabels(points);
  return std::move(builder).Finish();
}

void TableBuilder::AppendLabels(const PointTable& source, std::span<const Row> rows) {
  for (const TagColumn& tag : source.tags) {
    TagColumnBuilder& builder = tags_.try_emplace(tag.key, tag.key).first->second;
    Pad(builder);
    builder.AppendRows(tag, rows);
  }
  if (!source.expiries.empty()) {
    table_.expiries.resize(table_.ids.size(), kNever);
    for (const Row row : rows) table_.expiries.push_back(source.expiries[row]);
  }
  table_.ids.AppendRows(source.ids, rows);
}

void TableBuilder::AppendLabels(std::span<const LabeledPoint> points) {
  std::vector<Row> run;
  for (auto point = points.begin(); point != points.end(); run.clear()) {
    const PointTable* source = point->labels;
    for (; point != points.end() && point->labels == source; ++point) run.push_back(point->row);
    AppendLabels(*source, run);
  }
}

// Gives the empty value to the rows that came without this tag.
void TableBuilder::Pad(TagColumnBuilder& builder) const {
  builder.Append("", table_.ids.size() - builder.size());
}

}  // namespace farpoint
