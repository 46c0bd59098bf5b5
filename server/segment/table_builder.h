#pragma once

#include <algorithm>
#include <map>
#include <span>
#include <string>

#include "server/segment/point_table.h"

namespace farpoint {

// Makes one table from rows of others, whose tags may differ.
class TableBuilder {
 public:
  // The rows will have the widths of `model`, and be about `rows` in number.
  TableBuilder(const PointTable& model, size_t rows)
      : table_{Column(model.points.width()), Column(model.ids.width())} {
    table_.Reserve(rows);
  }

  void Append(const PointTable& source, std::span<const Row> rows) {
    for (const TagColumn& tag : source.tags) {
      TagColumnBuilder& builder = tags_.try_emplace(tag.key, tag.key).first->second;
      Pad(builder);
      builder.AppendRows(tag, rows);
    }
    if (!source.expiries.empty()) {
      table_.expiries.resize(table_.size(), kNever);
      for (const Row row : rows) table_.expiries.push_back(source.expiries[row]);
    }
    table_.points.AppendRows(source.points, rows);
    table_.ids.AppendRows(source.ids, rows);
  }

  PointTable Finish() && {
    for (auto& [key, builder] : tags_) {
      Pad(builder);
      table_.tags.push_back(std::move(builder).Finish());
    }
    const bool expires =
        std::ranges::any_of(table_.expiries, [](int64_t at) { return at != kNever; });
    table_.expiries.resize(expires ? table_.size() : 0, kNever);
    table_.expiries.shrink_to_fit();
    return std::move(table_);
  }

 private:
  // Gives the empty value to the rows that came without this tag.
  void Pad(TagColumnBuilder& builder) const { builder.Append("", table_.size() - builder.size()); }

  PointTable table_;
  std::map<std::string, TagColumnBuilder> tags_;
};

}  // namespace farpoint
