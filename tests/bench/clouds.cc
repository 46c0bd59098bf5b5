#include "tests/bench/clouds.h"

#include <fmt/format.h>

#include <algorithm>
#include <fstream>
#include <numeric>
#include <random>

#include "server/metric/sphere.h"
#include "tests/bench/harness.h"
#include "tests/support/expect.h"

namespace farpoint::bench {
namespace {

template <typename T>
Cloud ReadCloud(const std::filesystem::path& path, const std::string& name, size_t dimension,
                MetricKind metric = MetricKind::kEuclidean) {
  const auto bytes = static_cast<std::streamsize>(std::filesystem::file_size(path));
  std::vector<T> values(bytes / sizeof(T));
  std::ifstream(path, std::ios::binary).read(reinterpret_cast<char*>(values.data()), bytes);
  return {name, dimension, {values.begin(), values.end()}, metric};
}

std::string PackBits(std::span<const double> bits) {
  std::string bytes(CeilDiv(bits.size(), 8), 0);
  for (size_t bit = 0; bit < bits.size(); ++bit)
    bytes[bit / 8] = static_cast<char>(bytes[bit / 8] | (bits[bit] != 0 ? 0x80 >> bit % 8 : 0));
  return bytes;
}

std::vector<std::string> ReadLines(const std::filesystem::path& path) {
  std::vector<std::string> lines;
  std::ifstream file(path);
  for (std::string line; std::getline(file, line);) lines.push_back(line);
  Require(!lines.empty(), path.string() + " can be read");
  return lines;
}

Cloud Drawn(const std::string& name, size_t count, size_t dimension, uint64_t seed,
            auto distribution) {
  std::mt19937_64 random(seed);
  Cloud cloud{name, dimension, std::vector<double>(count * dimension)};
  for (double& coordinate : cloud.coordinates) coordinate = distribution(random);
  return cloud;
}

}  // namespace

Cloud Cloud::Gather(std::span<const Row> rows) const {
  Cloud gathered{name, dimension, {}, metric};
  for (const Row row : rows)
    std::ranges::copy((*this)[row], std::back_inserter(gathered.coordinates));
  return gathered;
}

Cloud Cloud::Slice(size_t first, size_t count) const {
  const auto slice = std::span(coordinates).subspan(first * dimension, count * dimension);
  return {name, dimension, {slice.begin(), slice.end()}, metric};
}

PointTable Cloud::Table(const Space& space, uint64_t first_id) const {
  const Metric measure(space);
  PointTable table{measure.NewColumn(), NewIdColumn(IdType::kUint)};
  table.Reserve(size());
  for (size_t row = 0; row < size(); ++row) {
    test::Ok(space.HasBits() ? measure.Append(PackBits((*this)[row]), table.points)
                             : measure.AppendCoordinates((*this)[row], table.points));
    AppendUintId(first_id + row, table.ids);
  }
  return table;
}

void Cloud::Save(const std::filesystem::path& path) const {
  std::ofstream(path, std::ios::binary) << BytesOf<double>(coordinates);
}

Cloud Datasets::Places() const { return ReadCloud<double>(folder / "cities.f64", "cities", 2); }
std::vector<std::string> Datasets::Countries() const { return ReadLines(folder / "countries.txt"); }
Cloud Datasets::Dragon() const { return ReadCloud<double>(folder / "dragon.f64", "dragon", 3); }
Cloud Datasets::Mnist() const { return ReadCloud<double>(folder / "mnist.f64", "mnist", 784); }
Cloud Datasets::Fashion() const {
  return ReadCloud<uint8_t>(folder / "fashion.u8", "Fashion-MNIST", 784);
}
Cloud Datasets::Glove() const {
  return ReadCloud<float>(folder / "glove.f32", "GloVe", 100, MetricKind::kAngular);
}
Cloud Datasets::Morgan() const {
  return ReadCloud<uint8_t>(folder / "morgan.u8", "Morgan", 2048, MetricKind::kJaccard);
}

Cloud Datasets::Cities() const {
  const Cloud places = Places();
  Cloud cities{places.name, 3, {}};
  for (size_t row = 0; row < places.size(); ++row) {
    std::ranges::copy(UnitVectorOf(places[row][0], places[row][1]),
                      std::back_inserter(cities.coordinates));
  }
  return cities;
}

std::vector<Cloud> Datasets::LowDimensional() const {
  return {Cities(), Dragon(), Uniform(1'000'000)};
}

std::vector<std::string> Words() { return ReadLines("/usr/share/dict/american-english-huge"); }

PointTable TableOfWords(const std::vector<std::string>& words) {
  PointTable table{Column(), NewIdColumn(IdType::kUint)};
  for (const std::string& word : words) {
    AppendUintId(table.size(), table.ids);
    table.points.Append(word);
  }
  return table;
}

Cloud Uniform(size_t count, size_t dimension, uint64_t seed) {
  return Drawn("uniform", count, dimension, seed, std::uniform_real_distribution());
}

Cloud Gaussian(size_t count, size_t dimension) {
  return Drawn("Gaussian", count, dimension, 1, std::normal_distribution());
}

Cloud Clustered(size_t count, size_t dimension) {
  const Cloud centers = Uniform(100, dimension);
  Cloud cloud = Drawn(fmt::format("{}-D", dimension), count, dimension, 2,
                      std::normal_distribution(0.0, 0.05));
  for (size_t i = 0; i < cloud.coordinates.size(); ++i)
    cloud.coordinates[i] += centers.coordinates[i % centers.coordinates.size()];
  return cloud;
}

Cloud QueriesFor(const Cloud& cloud, size_t count) {
  Cloud queries = Uniform(count, cloud.dimension, 2);
  if (cloud.name == queries.name) return queries;
  const auto [low, high] = std::ranges::minmax(cloud.coordinates);
  const std::vector<Row> rows = Shuffled(cloud.size(), 2);
  for (size_t i = 0; i < queries.coordinates.size(); ++i) {
    const double shift = (2 * queries.coordinates[i] - 1) * (high - low) / 1000;
    queries.coordinates[i] =
        cloud[rows[i / cloud.dimension % rows.size()]][i % cloud.dimension] + shift;
  }
  return queries;
}

std::vector<Row> Shuffled(size_t count, uint64_t seed) {
  std::vector<Row> rows(count);
  std::iota(rows.begin(), rows.end(), 0);
  std::ranges::shuffle(rows, std::mt19937_64(seed));
  return rows;
}

}  // namespace farpoint::bench
