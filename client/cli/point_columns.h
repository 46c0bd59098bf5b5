#pragma once

#include <string>
#include <vector>

#include "client/cli/value.h"

namespace farpoint::cli {

// The output columns for a row's point and tags. They have names that `load` recognizes, so the
// output can be loaded again.
class PointColumns {
 public:
  PointColumns(const v1::Tree& tree, bool with_point, bool with_tags);

  // "lat" and "lon"; "x", "y" and "z"; "v0", "v1" and so on; "text"; or "bits".
  const std::vector<std::string>& point_names() const { return point_names_; }
  // Returns `first`, followed by the names of the point's columns and "tags.KEY" for each tag.
  std::vector<std::string> Names(std::vector<std::string> first) const;
  bool empty() const { return point_names_.empty() && tag_keys_.empty(); }
  // Appends the point and the tags of one row of a reply.
  void Append(const auto& rows, int row, std::vector<Value>& values) const {
    if (!point_names_.empty()) AddPoint(rows.points(), row, values);
    AddTags(rows.tags(), row, values);
  }
  // Returns `first`, followed by those.
  std::vector<Value> Values(std::vector<Value> first, const auto& rows, int row) const {
    Append(rows, row, first);
    return first;
  }

 private:
  void AddPoint(const v1::Points& points, int row, std::vector<Value>& values) const;
  void AddTags(const google::protobuf::RepeatedPtrField<v1::TagColumn>& tags, int row,
               std::vector<Value>& values) const;

  std::vector<std::string> point_names_;
  std::vector<std::string> tag_keys_;
};

}  // namespace farpoint::cli
