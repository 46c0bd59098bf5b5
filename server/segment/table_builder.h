#pragma once

#include <map>
#include <span>
#include <string>

#include "server/segment/snapshot.h"

namespace farpoint {

// Makes one table from rows of others, whose tags may differ.
class TableBuilder {
 public:
  // The rows will have the widths of `model`, and be about `rows` in number.
  TableBuilder(const PointTable& model, size_t rows)
      : table_{Column(model.points.width()), Column(model.ids.width())} {
    table_.Reserve(rows);
  }

  void Append(const PointTable& source, std::span<const Row> rows);
  void Append(const Part& part);
  void Append(std::span<const LabeledPoint> points);

  PointTable Finish() &&;

  // Makes a table of just the ids and labels of some points.
  static PointTable LabelsOf(std::span<const LabeledPoint> points, size_t id_width);

 private:
  void AppendLabels(const PointTable& source, std::span<const Row> rows);
  void AppendLabels(std::span<const LabeledPoint> points);
  void Pad(TagColumnBuilder& builder) const;

  PointTable table_;
  std::map<std::string, TagColumnBuilder> tags_;
};

}  // namespace farpoint
