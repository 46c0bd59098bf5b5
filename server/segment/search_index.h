#pragma once

#include <cstddef>
#include <memory>

#include "server/column/row_set.h"

namespace farpoint {

// What a route derives from a segment's points to search them quickly: a packed layout or a sketch.
// It is made in linear time and never stored. Only the route that made it can read it.
class SearchIndex {
 public:
  virtual ~SearchIndex() = default;

  virtual size_t MemoryBytes() const = 0;

  // Returns an index that is quicker to search when the `excluded` rows are not wanted, or null if
  // there is none to be had.
  virtual std::unique_ptr<const SearchIndex> Without(const RowSet& /*excluded*/) const {
    return nullptr;
  }
  // The memory that such an index does not share with this one.
  virtual size_t BytesOfWithout() const { return 0; }
};

}  // namespace farpoint
