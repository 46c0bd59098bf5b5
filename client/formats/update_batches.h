#pragma once

#include <functional>
#include <map>
#include <string>
#include <tuple>
#include <vector>

#include "client/formats/batch_builder.h"

namespace farpoint::formats {

// Sorts the JSON records of an update into batches by their *shape*: the tags that they name, and
// whether they have a point. An update changes the same of all its points.
class UpdateBatches {
 public:
  using OnBatch = std::function<absl::Status(Batch)>;

  // The first three must outlive it.
  UpdateBatches(const Plan& plan, const ReadOptions& options, TextDecoder& decoder,
                OnBatch on_batch);

  // As BatchBuilder::Add(). It may first flush, so that the changes of an id keep their order.
  absl::Status Add(const Schema& schema, std::span<const Cell> cells, const Place& place,
                   const std::optional<Cell>& id);
  // Passes on a batch of each shape.
  absl::Status Flush();

  size_t rows() const { return rows_; }
  size_t bytes() const { return bytes_; }

 private:
  struct Shape {
    std::vector<size_t> tags;
    bool has_point = false;

    bool operator==(const Shape&) const = default;
    bool operator<(const Shape& other) const {
      return std::tie(tags, has_point) < std::tie(other.tags, other.has_point);
    }
  };

  absl::StatusOr<Shape> ShapeOf(const Schema& schema, std::span<const Cell> cells) const;

  const Plan& plan_;
  Plan plan_without_point_;
  const ReadOptions& options_;
  TextDecoder& decoder_;
  const OnBatch on_batch_;
  std::map<Shape, BatchBuilder> builders_;
  std::map<std::string, Shape> shapes_;  // By id.
  size_t rows_ = 0;
  size_t bytes_ = 0;
};

}  // namespace farpoint::formats
