#include "tests/support/embeddings.h"

#include "server/builder/segment_builder.h"
#include "tests/support/expect.h"

namespace farpoint::test {

PointTable Embeddings::Table(const Metric& metric, size_t count, Random& random,
                             uint64_t first_id) const {
  const size_t dimension = metric.space().dimension;
  std::uniform_real_distribution<double> draw(-1, 1);
  Random fixed(rank);
  std::vector<double> basis(rank * dimension);
  for (double& coordinate : basis) coordinate = draw(fixed);

  PointTable table{metric.NewColumn(), NewIdColumn(IdType::kUint)};
  std::vector<double> point(dimension);
  for (size_t row = 0; row < count; ++row) {
    const double scale = outlier_every > 0 && Below(random, outlier_every) == 0 ? 1000 : 1;
    for (double& coordinate : point) coordinate = offset + noise * draw(random);
    for (size_t direction = 0; direction < rank; ++direction) {
      const double weight = scale * draw(random);
      for (size_t axis = 0; axis < dimension; ++axis)
        point[axis] += weight * basis[direction * dimension + axis];
    }
    if (metric.space().HasBits()) {
      std::string bytes(metric.value_width(), 0);
      for (size_t bit = 0; bit < dimension; ++bit)
        bytes[bit / 8] =
            static_cast<char>(bytes[bit / 8] | (point[bit] > offset ? 0x80 >> bit % 8 : 0));
      Ok(metric.Append(bytes, table.points));
    } else {
      Ok(metric.AppendCoordinates(point, table.points));
    }
    AppendUintId(first_id + row, table.ids);
  }
  return table;
}

Scene SceneOf(const Metric& metric, const std::vector<PointTable>& tables, bool deletes) {
  Scene scene{{metric, {}}, {}};
  Meter meter(metric);
  for (const PointTable& table : tables) {
    std::vector<Row> deleted;
    for (Row row = 3; deletes && row < table.size(); row += 7) deleted.push_back(row);
    scene.snapshot.parts.emplace_back(Ok(BuildSegment(meter, table, {}))).Exclude(deleted);
  }
  for (const PointRef point : scene.snapshot.AllPoints())
    scene.points[std::string(scene.snapshot.IdOf(point))] = scene.snapshot.PointOf(point);
  return scene;
}

}  // namespace farpoint::test
