// The point sets of the benchmarks.
#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "server/segment/segment.h"

namespace farpoint::bench {

struct Cloud {
  std::string name;
  size_t dimension = 3;
  std::vector<double> coordinates;  // For bit vectors, a 0 or a 1 for each bit.
  MetricKind metric = MetricKind::kEuclidean;

  size_t size() const { return coordinates.size() / dimension; }
  std::span<const double> operator[](size_t row) const {
    return std::span(coordinates).subspan(row * dimension, dimension);
  }
  Space space(Dtype dtype = Dtype::kF32) const {
    const bool has_bits = Space{metric}.HasBits();
    return {metric, static_cast<uint32_t>(dimension), has_bits ? Dtype::kNone : dtype};
  }
  Cloud Gather(std::span<const Row> rows) const;
  Cloud Slice(size_t first, size_t count) const;
  template <typename T>
  std::vector<T> As() const {
    return {coordinates.begin(), coordinates.end()};
  }
  // The ids are the row numbers, from `first_id` on.
  PointTable Table(const Space& space, uint64_t first_id = 0) const;
  void Save(const std::filesystem::path& path) const;
};

// The files that datasets.py wrote.
struct Datasets {
  std::filesystem::path folder;

  Cloud Places() const;  // Latitude and longitude.
  std::vector<std::string> Countries() const;
  Cloud Cities() const;  // The same places as unit vectors.
  Cloud Dragon() const;
  Cloud Mnist() const;
  Cloud Fashion() const;  // 60,000 images, and then 10,000 to test with.
  Cloud Glove() const;
  Cloud Morgan() const;
  // Cities, dragon and a million uniform points.
  std::vector<Cloud> LowDimensional() const;
};

std::vector<std::string> Words();
PointTable TableOfWords(const std::vector<std::string>& words);
Cloud Uniform(size_t count, size_t dimension = 3, uint64_t seed = 1);
Cloud Gaussian(size_t count, size_t dimension);
// Around 100 places in the unit cube, with a deviation of 0.05 on each axis.
Cloud Clustered(size_t count, size_t dimension);
// Points of the cloud in random order, each moved by up to a thousandth of the cloud's extent. For
// the uniform cloud, fresh points.
Cloud QueriesFor(const Cloud& cloud, size_t count);
// The numbers below `count`, in random order.
std::vector<Row> Shuffled(size_t count, uint64_t seed = 1);

}  // namespace farpoint::bench
