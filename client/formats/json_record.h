#pragma once

#include <string>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "client/formats/record.h"

namespace farpoint::formats {

// One value of a JSON record, under a path such as "point[0]" or "tags.country".
struct JsonField {
  std::string path;
  Cell::Kind kind;
  std::string text;
  double number;
};

// Turns the fields of JSON records into cells, under a schema that grows with their keys. Of a
// GeoJSON feature it takes the id, the point and the properties.
class JsonRecords {
 public:
  // The most values in a record, and the most columns in the schema.
  static constexpr size_t kMaxFields = 1 << 18;

  explicit JsonRecords(RecordSink& sink) : sink_(sink) {}

  absl::Status Add(std::vector<JsonField>& fields, const Place& place);
  void set_crs(std::string name) { schema_.crs = std::move(name); }

 private:
  // If the record is a GeoJSON feature or point, makes its properties top-level fields and marks
  // its coordinates in the schema. Any geometry but a Point is a bad row.
  absl::Status UnwrapFeature(std::vector<JsonField>& fields);
  size_t ColumnOf(const std::string& path);

  RecordSink& sink_;
  Schema schema_{.is_table = false, .has_arrays = true};
  absl::flat_hash_map<std::string, size_t> columns_;
  std::vector<Cell> cells_;
};

}  // namespace farpoint::formats
