#include "tests/bench/remote.h"

#include <thread>

#include "tests/bench/live_tree.h"
#include "tests/support/messages.h"

namespace farpoint::bench {

using test::Text;

v1::Points PointsOf(const Cloud& cloud, size_t first, size_t count) {
  v1::Points points;
  points.set_dimension(cloud.dimension);
  const auto coordinates =
      std::span(cloud.coordinates).subspan(first * cloud.dimension, count * cloud.dimension);
  points.mutable_coordinates_f32()->Add(coordinates.begin(), coordinates.end());
  return points;
}

void CreateCube(const Client& client, const std::string& tree) {
  Ok(client.CreateTree(Text{
      "tree: '" + tree + "' config { metric: METRIC_EUCLIDEAN dimension: 3 dtype: DTYPE_F32 }"}));
}

void Ingest(const Client& client, const std::string& tree, const Cloud& cloud) {
  Upload upload = client.StartUpload();
  for (size_t first = 0; first < cloud.size(); first += kBatchRows) {
    const size_t count = std::min(kBatchRows, cloud.size() - first);
    v1::UpsertPointsRequest batch;
    batch.set_tree(tree);
    *batch.mutable_points() = PointsOf(cloud, first, count);
    for (size_t id = first; id < first + count; ++id) batch.mutable_ids()->add_uints(id);
    Ok(upload.Write(std::move(batch)));
  }
  Ok(upload.Finish());
}

void AwaitMerges(const Client& client, const std::string& tree) {
  const v1::GetTreeRequest request = Text{"tree: '" + tree + "'"};
  while (Ok(client.GetTree(request)).tree().merge_backlog() > 0)
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
}

void Compact(const Client& client, const std::string& tree) {
  Ok(client.CompactTree(Text{"tree: '" + tree + "'"}));
}

v1::NearestRequest NearestTo(const std::string& tree, v1::Points queries, uint32_t k) {
  v1::NearestRequest request;
  request.set_tree(tree);
  request.set_k(k);
  *request.mutable_queries() = std::move(queries);
  return request;
}

}  // namespace farpoint::bench
