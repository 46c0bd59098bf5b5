// What Farpoint is measured against. It is a library of its own, compiled for this very processor.
#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <vector>

#pragma GCC visibility push(default)
namespace farpoint::bench {

template <typename T>
struct PeerFound {
  void Resize(size_t count) {
    rows.resize(count);
    squared_distances.resize(count);
  }

  std::vector<uint32_t> rows;
  std::vector<T> squared_distances;
};

// nanoflann in three dimensions. The coordinates must outlive it.
template <typename T>
class KdTree {
 public:
  KdTree(std::span<const T> coordinates, size_t leaf_size);
  ~KdTree();

  void Nearest(std::span<const T> queries, size_t k, PeerFound<T>& found) const;
  // Sorted by distance.
  void Within(std::span<const T> queries, T radius, PeerFound<T>& found) const;

 private:
  struct Index;
  std::unique_ptr<Index> index_;
};

// nanoflann's dynamic index, which takes the points in batches and then removes some rows.
template <typename T>
class DynamicKdTree {
 public:
  DynamicKdTree(std::span<const T> coordinates, size_t leaf_size, size_t batch_rows,
                std::span<const uint32_t> removed);
  ~DynamicKdTree();

  void Nearest(std::span<const T> queries, size_t k, PeerFound<T>& found) const;

 private:
  struct Index;
  std::unique_ptr<Index> index_;
};

std::string NanoflannVersion();

// Faiss's IndexFlatL2, on one thread.
class FlatIndex {
 public:
  FlatIndex(std::span<const float> coordinates, size_t dimension);
  ~FlatIndex();

  void Nearest(std::span<const float> queries, size_t k, size_t at_once,
               PeerFound<float>& found) const;

 private:
  struct Index;
  std::unique_ptr<Index> index_;
};

// A plain pass over 3-D points that lie side by side.
void ScanNearest(std::span<const float> coordinates, std::span<const float> queries, size_t k,
                 PeerFound<float>& found);

// A pass over words with Myers's bit-parallel edit distance. It prepares the query once, and passes
// over the words whose length alone rules them out.
class WordScan {
 public:
  explicit WordScan(const std::vector<std::string>& words);

  // The row of the first nearest word, and its distance. The query has at most 64 letters.
  std::pair<size_t, size_t> Nearest(const std::string& query) const;

 private:
  std::string letters_;  // One byte for each.
  std::vector<uint32_t> starts_{0};
};

}  // namespace farpoint::bench
#pragma GCC visibility pop
