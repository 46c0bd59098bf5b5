#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/container/flat_hash_set.h"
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
  bool has_value() const { return !values.bytes().empty(); }
  size_t MemoryBytes() const { return values.MemoryBytes() + codes.capacity() * sizeof(Row); }

  // Returns the given rows, in that order, with only the values that they use.
  TagColumn Gather(std::span<const Row> rows) const {
    std::vector<Row> gathered(rows.size());
    std::vector<Row> new_codes(values.size(), kUnused);
    std::vector<Row> used;
    for (size_t i = 0; i < rows.size(); ++i) {
      Row& code = new_codes[codes[rows[i]]];
      if (code == kUnused) {
        code = used.size();
        used.push_back(codes[rows[i]]);
      }
      gathered[i] = code;
    }
    return {key, values.Gather(used), std::move(gathered)};
  }
};

// Makes a TagColumn row by row.
class TagColumnBuilder {
 public:
  explicit TagColumnBuilder(std::string key) : column_{std::move(key), Column(), {}} {}
  TagColumnBuilder(const TagColumnBuilder&) = delete;
  TagColumnBuilder& operator=(const TagColumnBuilder&) = delete;

  // Makes room for so many rows, with at most `values` distinct ones of `bytes` in all.
  void Reserve(size_t rows, size_t values, size_t bytes) {
    column_.codes.reserve(rows);
    column_.values.Reserve(values, bytes);
  }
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
  TagColumn Finish() && {
    column_.values.Trim();
    return std::move(column_);
  }

 private:
  // Hashes and compares codes by their values, so that the set needs no copy of those.
  struct ByValue {
    using is_transparent = void;

    std::string_view Of(Row code) const { return (*values)[code]; }
    static std::string_view Of(std::string_view value) { return value; }
    size_t operator()(auto one) const { return absl::Hash<std::string_view>()(Of(one)); }
    bool operator()(auto one, auto other) const { return Of(one) == Of(other); }

    const Column* values;
  };

  Row CodeOf(std::string_view value) {
    if (const auto known = codes_.find(value); known != codes_.end()) return *known;
    column_.values.Append(value);
    return *codes_.insert(column_.values.size() - 1).first;
  }

  TagColumn column_;
  absl::flat_hash_set<Row, ByValue, ByValue> codes_{0, ByValue{&column_.values},
                                                    ByValue{&column_.values}};
};

}  // namespace farpoint
