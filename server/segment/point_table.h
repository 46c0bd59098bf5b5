#pragma once

#include <algorithm>
#include <span>
#include <string_view>
#include <vector>

#include "server/column/column.h"
#include "server/segment/tags.h"

namespace farpoint {

// Points with their ids and tags, in columns of one length.
struct PointTable {
  Column points;
  Column ids;
  std::vector<TagColumn> tags;

  Row size() const { return points.size(); }

  size_t MemoryBytes() const {
    size_t bytes = points.MemoryBytes() + ids.MemoryBytes();
    for (const TagColumn& tag : tags) bytes += tag.MemoryBytes();
    return bytes;
  }

  // Returns the column of a tag, or null if no row has it.
  const TagColumn* FindTag(std::string_view key) const {
    const auto tag = std::ranges::find(tags, key, &TagColumn::key);
    return tag == tags.end() ? nullptr : &*tag;
  }

  void Reserve(size_t rows) {
    points.Reserve(rows);
    ids.Reserve(rows);
  }

  // Returns the given rows, in that order.
  PointTable Gather(std::span<const Row> rows) const {
    PointTable gathered{points.Gather(rows), ids.Gather(rows)};
    for (const TagColumn& tag : tags) gathered.tags.push_back(tag.Gather(rows));
    return gathered;
  }
};

}  // namespace farpoint
