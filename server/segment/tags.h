#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "server/column/column.h"

namespace farpoint {

// The most tag keys that a tree takes. The limit keeps one row of a reply small.
inline constexpr size_t kMaxTagKeys = 64;

// One tag's value for each row of a table, dictionary-encoded. An empty value means that the row
// lacks the tag.
struct TagColumn {
  static constexpr Row kUnused = ~Row{0};  // No code.

  std::string key;
  Column values;           // The distinct values.
  std::vector<Row> codes;  // For each row, its row of `values`.

  std::string_view operator[](Row row) const { return values[codes[row]]; }
  size_t MemoryBytes() const { return values.MemoryBytes() + codes.capacity() * sizeof(Row); }

  // Returns the given rows, in that order, with only the values that they use.
  TagColumn Gather(std::span<const Row> rows) const {
    TagColumn gathered{key, Column(), std::vector<Row>(rows.size())};
    std::vector<Row> new_codes(values.size(), kUnused);
    for (size_t i = 0; i < rows.size(); ++i) {
      Row& code = new_codes[codes[rows[i]]];
      if (code == kUnused) {
        code = gathered.values.size();
        gathered.values.Append((*this)[rows[i]]);
      }
      gathered.codes[i] = code;
    }
    return gathered;
  }
};

// Makes a TagColumn row by row.
class TagColumnBuilder {
 public:
  explicit TagColumnBuilder(std::string key) : column_{std::move(key), Column(), {}} {}

  void Append(std::string_view value, size_t count = 1) {
    if (count > 0) column_.codes.insert(column_.codes.end(), count, CodeOf(value));
  }
  // Appends the given rows of another column.
  void AppendRows(const TagColumn& source, std::span<const Row> rows) {
    if (rows.size() < source.values.size() / 64) {  // Too few to repay a table of all codes.
      for (const Row row : rows) column_.codes.push_back(CodeOf(source[row]));
      return;
    }
    std::vector<Row> new_codes(source.values.size(), TagColumn::kUnused);
    for (const Row row : rows) {
      Row& code = new_codes[source.codes[row]];
      if (code == TagColumn::kUnused) code = CodeOf(source[row]);
      column_.codes.push_back(code);
    }
  }
  Row size() const { return column_.codes.size(); }
  TagColumn Finish() && { return std::move(column_); }

 private:
  Row CodeOf(std::string_view value) {
    const auto [entry, is_new] =
        codes_.try_emplace(absl::string_view(value.data(), value.size()), column_.values.size());
    if (is_new) column_.values.Append(value);
    return entry->second;
  }

  TagColumn column_;
  absl::flat_hash_map<std::string, Row> codes_;
};

}  // namespace farpoint
