#include "tests/bench/peers.h"

#include <faiss/IndexFlat.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <nanoflann.hpp>

namespace farpoint::bench {
namespace {

#if NANOFLANN_VERSION < 0x150
template <typename T>
using Match = std::pair<uint32_t, T>;
#else
template <typename T>
using Match = nanoflann::ResultItem<uint32_t, T>;
#endif

// The word list is UTF-8 with letters up to U+00FF.
std::string Latin1(const std::string& word) {
  std::string letters;
  for (size_t i = 0; i < word.size(); ++i) {
    const auto byte = static_cast<uint8_t>(word[i]);
    letters += static_cast<char>(byte < 0x80 ? byte : (byte << 6) | (word[++i] & 0x3F));
  }
  return letters;
}

}  // namespace

template <typename T>
struct Points {
  size_t kdtree_get_point_count() const { return coordinates.size() / 3; }
  T kdtree_get_pt(size_t row, size_t axis) const { return coordinates[3 * row + axis]; }
  bool kdtree_get_bbox(auto& /*box*/) const { return false; }
  std::span<const T> coordinates;
};

template <typename T>
struct KdTree<T>::Index {
  Index(std::span<const T> coordinates, size_t leaf_size)
      : points{coordinates}, tree(3, points, {leaf_size}) {}

  Points<T> points;
  nanoflann::KDTreeSingleIndexAdaptor<nanoflann::L2_Simple_Adaptor<T, Points<T>>, Points<T>, 3,
                                      uint32_t>
      tree;
};

template <typename T>
KdTree<T>::KdTree(std::span<const T> coordinates, size_t leaf_size)
    : index_(std::make_unique<Index>(coordinates, leaf_size)) {}

template <typename T>
KdTree<T>::~KdTree() = default;

template <typename T>
void KdTree<T>::Nearest(std::span<const T> queries, size_t k, PeerFound<T>& found) const {
  found.Resize(queries.size() / 3 * k);
  for (size_t query = 0; query < queries.size() / 3; ++query) {
    std::ignore = index_->tree.knnSearch(&queries[3 * query], k, &found.rows[query * k],
                                         &found.squared_distances[query * k]);
  }
}

template <typename T>
void KdTree<T>::Within(std::span<const T> queries, T radius, PeerFound<T>& found) const {
  size_t rows = 0;
  std::vector<Match<T>> matches;
  for (size_t query = 0; query < queries.size(); query += 3) {
    std::ignore = index_->tree.radiusSearch(&queries[query], radius * radius, matches, {});
    if (rows + matches.size() > found.rows.size()) found.Resize(rows + matches.size());
    for (const Match<T>& match : matches) {
      found.rows[rows] = match.first;
      found.squared_distances[rows++] = match.second;
    }
  }
  found.Resize(rows);
}

template class KdTree<float>;
template class KdTree<double>;

template <typename T>
struct DynamicKdTree<T>::Index {
  explicit Index(size_t leaf_size) : tree(3, points, {leaf_size}) {}

  Points<T> points;
  nanoflann::KDTreeSingleIndexDynamicAdaptor<nanoflann::L2_Simple_Adaptor<T, Points<T>>, Points<T>,
                                             3, uint32_t>
      tree;
};

template <typename T>
DynamicKdTree<T>::DynamicKdTree(std::span<const T> coordinates, size_t leaf_size, size_t batch_rows,
                                std::span<const uint32_t> removed)
    : index_(std::make_unique<Index>(leaf_size)) {
  for (size_t first = 0; first < coordinates.size() / 3; first += batch_rows) {
    const size_t end = std::min(first + batch_rows, coordinates.size() / 3);
    index_->points.coordinates = coordinates.first(3 * end);
    index_->tree.addPoints(first, end - 1);
  }
  for (const uint32_t row : removed) index_->tree.removePoint(row);
}

template <typename T>
DynamicKdTree<T>::~DynamicKdTree() = default;

template <typename T>
void DynamicKdTree<T>::Nearest(std::span<const T> queries, size_t k, PeerFound<T>& found) const {
  found.Resize(queries.size() / 3 * k);
  for (size_t query = 0; query < queries.size() / 3; ++query) {
    nanoflann::KNNResultSet<T, uint32_t> results(k);
    results.init(&found.rows[query * k], &found.squared_distances[query * k]);
    index_->tree.findNeighbors(results, &queries[3 * query], {});
  }
}

template class DynamicKdTree<float>;
template class DynamicKdTree<double>;

std::string NanoflannVersion() {
  constexpr int kBits = NANOFLANN_VERSION < 0x1000 ? 4 : 8;  // Of each part.
  return std::to_string(NANOFLANN_VERSION >> (2 * kBits)) + "." +
         std::to_string((NANOFLANN_VERSION >> kBits) % (1 << kBits));
}

struct FlatIndex::Index : faiss::IndexFlatL2 {
  using IndexFlatL2::IndexFlatL2;
};

FlatIndex::FlatIndex(std::span<const float> coordinates, size_t dimension)
    : index_(std::make_unique<Index>(dimension)) {
  index_->add(static_cast<int64_t>(coordinates.size() / dimension), coordinates.data());
}

FlatIndex::~FlatIndex() = default;

void FlatIndex::Nearest(std::span<const float> queries, size_t k, size_t at_once,
                        PeerFound<float>& found) const {
  const size_t count = queries.size() / index_->d;
  std::vector<int64_t> rows(count * k);
  found.squared_distances.resize(rows.size());
  for (size_t first = 0; first < count; first += at_once) {
    index_->search(static_cast<int64_t>(std::min(at_once, count - first)),
                   &queries[first * index_->d], static_cast<int64_t>(k),
                   &found.squared_distances[first * k], &rows[first * k]);
  }
  found.rows.assign(rows.begin(), rows.end());
}

void ScanNearest(std::span<const float> coordinates, std::span<const float> queries, size_t k,
                 PeerFound<float>& found) {
  found.rows.resize(queries.size() / 3 * k);
  found.squared_distances.assign(found.rows.size(), INFINITY);
  for (size_t query = 0; query < queries.size() / 3; ++query) {
    float* best = &found.squared_distances[query * k];
    uint32_t* rows = &found.rows[query * k];
    for (uint32_t row = 0; row < coordinates.size() / 3; ++row) {
      float squared = 0;
      for (size_t axis = 0; axis < 3; ++axis) {
        const float difference = coordinates[3 * row + axis] - queries[3 * query + axis];
        squared += difference * difference;
      }
      if (squared >= best[k - 1]) continue;
      size_t place = k - 1;
      for (; place > 0 && best[place - 1] > squared; --place) {
        best[place] = best[place - 1];
        rows[place] = rows[place - 1];
      }
      best[place] = squared;
      rows[place] = row;
    }
  }
}

WordScan::WordScan(const std::vector<std::string>& words) {
  for (const std::string& word : words) starts_.push_back((letters_ += Latin1(word)).size());
}

std::pair<size_t, size_t> WordScan::Nearest(const std::string& query) const {
  const std::string pattern = Latin1(query);
  std::array<uint64_t, 256> matches{};
  for (size_t i = 0; i < pattern.size(); ++i)
    matches[static_cast<uint8_t>(pattern[i])] |= 1ULL << i;
  const size_t last = pattern.size() - 1;
  std::pair<size_t, size_t> best{0, SIZE_MAX};
  for (size_t row = 0; row + 1 < starts_.size(); ++row) {
    const size_t length = starts_[row + 1] - starts_[row];
    if (std::max(length, pattern.size()) - std::min(length, pattern.size()) >= best.second)
      continue;
    uint64_t up = ~0ULL;
    uint64_t down = 0;
    size_t distance = pattern.size();
    for (uint32_t at = starts_[row]; at < starts_[row + 1]; ++at) {
      const uint64_t equal = matches[static_cast<uint8_t>(letters_[at])];
      const uint64_t diagonal = (((equal & up) + up) ^ up) | equal | down;
      const uint64_t rises = down | ~(diagonal | up);
      const uint64_t falls = up & diagonal;
      distance += ((rises >> last) & 1) - ((falls >> last) & 1);
      down = ((rises << 1) | 1) & diagonal;
      up = (falls << 1) | ~(diagonal | (rises << 1) | 1);
    }
    if (distance < best.second) best = {row, distance};
  }
  return best;
}

}  // namespace farpoint::bench
