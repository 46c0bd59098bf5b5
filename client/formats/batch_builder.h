#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "client/formats/encoding.h"
#include "client/formats/plan.h"
#include "client/formats/point_parser.h"
#include "farpoint/v1/points.pb.h"

namespace farpoint::formats {

struct Batch {
  v1::UpsertPointsRequest request;
  std::vector<Place> places;  // Where each row lies in the file.
};

// Turns records into the rows of a batch, as a Plan directs. It repeats the server's checks, so
// that it can name the column at fault and leave out just that row.
class BatchBuilder {
 public:
  // The arguments must outlive the builder.
  BatchBuilder(const Plan& plan, const Schema& schema, const ReadOptions& options,
               TextDecoder& decoder);

  // Learns the decimal mark from a record, without adding it. Call it on the sample before Add().
  void Preview(std::span<const Cell> cells);
  // Adds a record as one row, or nothing if it fails. `id`, if given, replaces the id column.
  absl::Status Add(const Schema& schema, std::span<const Cell> cells, const Place& place,
                   const std::optional<Cell>& id);

  size_t rows() const { return batch_.places.size(); }
  size_t bytes() const { return bytes_; }
  Batch Take();
  // The same, with only the tags of these columns.
  Batch Take(std::span<const size_t> tag_columns);

 private:
  absl::Status CheckWidth(const Schema& schema, std::span<const Cell> cells) const;
  absl::Status ReadText(const Cell& cell, std::string& text);
  absl::Status ReadId(const Cell& cell);
  absl::Status ReadPoint(const Schema& schema, std::span<const Cell> cells);
  absl::Status HandleNewKeys(const Schema& schema);
  void AddTag(const Schema& schema, size_t column);
  void Append(bool has_id);

  struct Tag {
    size_t column;
    std::string key;
    std::string value;  // In the row being read.
  };

  const Plan& plan_;
  const ReadOptions& options_;
  TextDecoder& decoder_;
  PointParser point_;
  Batch batch_;
  size_t bytes_ = 0;
  std::vector<Tag> tags_;
  size_t known_columns_;

  // The row being read.
  uint64_t uint_id_ = 0;
  std::string string_id_;
  std::string text_;  // The point, if it is one.
};

}  // namespace farpoint::formats
