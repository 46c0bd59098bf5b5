#include "tests/support/model.h"

#include <fmt/core.h>

#include <cstdlib>

#include "tests/support/expect.h"
#include "tests/support/messages.h"

namespace farpoint::test {
namespace {

Ack Commit(ModelTree& tree, size_t removed, uint64_t source_version = 0) {
  return {++tree.version, tree.points.size(), removed, source_version};
}

// The value for a row, in a column that has one for all rows or one for each.
const auto& Cell(const auto& column, int row) { return column[column.size() == 1 ? 0 : row]; }

void SetExpiring(const std::string& id, bool expires, ModelTree& tree) {
  if (expires) tree.expiring.insert(id);
  if (!expires) tree.expiring.erase(id);
}

// The points that an update or a delete takes, each with the last row that names it.
std::vector<std::pair<std::string, int>> ChosenBy(const auto& request, const ModelTree& tree) {
  const PointMap matching = tree.Matching(request.filter());
  std::vector<std::pair<std::string, int>> chosen;
  const std::vector<std::string> ids = IdsOf(request.ids());
  for (int row = 0; row < std::ssize(ids); ++row) {
    std::erase_if(chosen, [&](const auto& earlier) { return earlier.first == ids[row]; });
    if (matching.contains(ids[row])) chosen.emplace_back(ids[row], row);
  }
  for (const auto& [id, point] : request.has_filter() && !request.has_ids() ? matching : PointMap())
    chosen.emplace_back(id, 0);
  return chosen;
}

std::vector<std::string> PointsOf(const v1::Points& points, const Space& space) {
  std::vector<std::string> all = ValuesOf(points, space);
  for (std::string& value : all) value = PointOf(Metric(space), value);
  return all;
}

bool IsApart(const std::string& id, Point point, double separation, const ModelTree& tree) {
  const Metric metric(tree.space);
  return std::ranges::all_of(tree.points, [&](const auto& other) {
    return other.first == id || metric.Distance(point, other.second) > separation;
  });
}

Ack ApplyUpsert(const v1::UpsertPointsRequest& request, ModelTree& tree) {
  const std::vector<std::string> ids = IdsOf(request.ids());
  const std::vector<std::string> points = PointsOf(request.points(), tree.space);
  const PointMap before = tree.points;
  std::set<std::string> replaced;
  std::vector<uint32_t> kept;
  for (int row = 0; row < std::ssize(points); ++row) {
    const std::string id = ids.empty() ? UintId(tree.next_id) : ids[row];
    if (request.has_min_separation()) {
      if (!IsApart(id, points[row], request.min_separation(), tree)) continue;
      kept.push_back(row);
    }
    if (before.contains(id)) replaced.insert(id);
    tree.points[id] = points[row];
    tree.tags[id] = TagsAt(request.tags(), row);
    SetExpiring(id, !request.ttl_seconds().empty() && Cell(request.ttl_seconds(), row) < kInfinity,
                tree);
    if (tree.id_type == IdType::kUint) tree.next_id = std::max(tree.next_id, UintOf(id) + 1);
  }
  Ack ack = Commit(tree, replaced.size());
  ack.kept_rows = kept;
  return ack;
}

Ack ApplyUpdate(const v1::UpdatePointsRequest& request, ModelTree& tree) {
  const std::vector<std::string> points = PointsOf(request.points(), tree.space);
  const auto chosen = ChosenBy(request, tree);
  Ack ack = Commit(tree, chosen.size());
  for (const auto& [id, row] : chosen) {
    if (request.has_ids()) ack.updated_ids.push_back(id);
    if (!points.empty()) tree.points[id] = Cell(points, row);
    for (const v1::TagColumn& tag : request.tags())
      tree.tags[id][tag.key()] = Cell(tag.values(), row);
    std::erase_if(tree.tags[id], [](const auto& tag) { return tag.second.empty(); });
    if (!request.ttl_seconds().empty())
      SetExpiring(id, Cell(request.ttl_seconds(), row) < kInfinity, tree);
  }
  return ack;
}

// Returns how many points were replaced.
size_t Put(const ModelTree& batch, ModelTree& tree) {
  size_t replaced = 0;
  for (const auto& [id, point] : batch.points) {
    tree.tags[id] = batch.tags.at(id);
    SetExpiring(id, batch.expiring.contains(id), tree);
    replaced += tree.points.insert_or_assign(id, point).second ? 0 : 1;
    if (tree.id_type == IdType::kUint) tree.next_id = std::max(tree.next_id, UintOf(id) + 1);
  }
  return replaced;
}

template <typename Response>
absl::StatusOr<Ack> Bare(const absl::StatusOr<Response>& response) {
  RETURN_IF_ERROR(response.status());
  return Ack();
}

}  // namespace

void PrintTo(const ModelTree& tree, std::ostream* out) {
  *out << fmt::format("{} points at version {}", tree.points.size(), tree.version);
}

TagMap TagsAt(const google::protobuf::RepeatedPtrField<v1::TagColumn>& columns, int row) {
  TagMap tags;
  for (const v1::TagColumn& column : columns) {
    if (!column.values(row).empty()) tags[column.key()] = column.values(row);
  }
  return tags;
}

Model Observe(const Backend& backend, const std::string& prefix) {
  Model model;
  const v1::ListTreesResponse list = Ok(backend.ListTrees({}));
  for (const v1::Tree& listed : list.trees()) {
    if (!listed.name().starts_with(prefix)) continue;
    const Text request{"tree: '" + listed.name() + "'"};
    Ok(backend.VerifyTree(request));
    const v1::ScanPointsResponse scan =
        Ok(backend.ScanPoints(Text{request.text + " include_tags: true"}));
    const v1::TreeConfig& config = listed.config();
    ModelTree& tree = model[listed.name()];
    tree.space = {static_cast<MetricKind>(config.metric()), config.dimension(),
                  static_cast<Dtype>(config.dtype())};
    tree.id_type = static_cast<IdType>(config.id_type());
    tree.version = scan.version();
    const std::vector<std::string> ids = IdsOf(scan.ids());
    const std::vector<std::string> values = ValuesOf(scan.points(), tree.space);
    EXPECT_TRUE(std::ranges::is_sorted(ids));
    for (int row = 0; row < std::ssize(ids); ++row) {
      tree.points[ids[row]] = PointOf(Metric(tree.space), values.at(row));
      tree.tags[ids[row]] = TagsAt(scan.tags(), row);
      SetExpiring(ids[row], !scan.expiry_times().empty() && scan.expiry_times(row) < kInfinity,
                  tree);
    }
    EXPECT_EQ(tree.points.size(), listed.point_count());
  }
  return model;
}

std::string Writer::NewRequestId() { return fmt::format("{:x}", random_()); }

Write Writer::Create(const std::string& tree) {
  const v1::CreateTreeRequest request = Text{fmt::format(
      "tree: '{}' request_id: '{}' config {{ metric: {} dimension: {} dtype: {} id_type: {} "
      "merge_strategy: {} }}",
      tree, NewRequestId(), static_cast<int>(space_.metric), space_.dimension,
      static_cast<int>(space_.dtype), static_cast<int>(id_type_), 1 + Below(random_, 2))};
  return {"create " + tree,
          [=](const Backend& backend) { return Bare(backend.CreateTree(request)); },
          [tree, empty = ModelTree{space_, id_type_}](Model& model) {
            model[tree] = empty;
            return Ack();
          }};
}

Write Writer::Drop(const std::string& tree) {
  const v1::DeleteTreeRequest request =
      Text{fmt::format("tree: '{}' request_id: '{}'", tree, NewRequestId())};
  return {"drop " + tree, [=](const Backend& backend) { return Bare(backend.DeleteTree(request)); },
          [=](Model& model) {
            model.erase(tree);
            return Ack();
          }};
}

// Adds some tags, and perhaps times to live. Those outlast any test.
void Writer::AddColumns(size_t count, auto& request) {
  for (const char* key : kTagKeys) {
    if (Below(random_, 3) == 0) continue;
    v1::TagColumn& column = *request.add_tags();
    column.set_key(key);
    for (size_t row = 0; row < count; ++row) column.add_values(RandomTag(random_));
  }
  for (size_t left = std::array<size_t, 4>{0, 0, 1, count}[Below(random_, 4)]; left > 0; --left)
    request.add_ttl_seconds(Below(random_, 3) == 0 ? kInfinity : 1e6);
}

Write Writer::UpsertOf(v1::UpsertPointsRequest request, size_t count) {
  request.set_request_id(NewRequestId());
  const Shape shape = kShapes[Below(random_, std::size(kShapes))];
  const bool fresh_ids = id_type_ == IdType::kUint && Below(random_, 8) == 0;
  for (size_t row = 0; row < count; ++row) {
    PutValue(RandomValue(space_, shape, random_), space_, *request.mutable_points());
    if (!fresh_ids) PutId(RandomId(id_type_, random_), id_type_, *request.mutable_ids());
  }
  AddColumns(count, request);
  const auto send = [=](const Backend& backend) -> absl::StatusOr<Ack> {
    ASSIGN_OR_RETURN(const v1::UpsertPointsResponse reply, backend.UpsertPoints(request));
    return Ack{reply.version(),
               reply.point_count(),
               reply.replaced_count(),
               0,
               {reply.kept_rows().begin(), reply.kept_rows().end()}};
  };
  return {fmt::format("{} {} into {}", request.has_min_separation() ? "thin" : "upsert", count,
                      request.tree()),
          send, [=](Model& model) { return ApplyUpsert(request, model.at(request.tree())); }};
}

Write Writer::Upsert(const std::string& tree, size_t count) {
  return UpsertOf(Text{fmt::format("tree: '{}'", tree)}, count);
}

Write Writer::Thin(const std::string& tree, size_t count) {
  const Metric metric(space_);
  const std::string one = PointOf(metric, RandomValue(space_, Shape::kUniform, random_));
  const double typical =
      metric.Distance(one, PointOf(metric, RandomValue(space_, Shape::kUniform, random_)));
  v1::UpsertPointsRequest request = Text{fmt::format("tree: '{}'", tree)};
  request.set_min_separation(typical * std::array{0.0, 0.02, 0.1, 0.3, 0.7}[Below(random_, 5)]);
  return UpsertOf(request, count);
}

template <typename Request>
Request Writer::Choosing(const std::string& tree, size_t count) {
  Request request = Text{fmt::format("tree: '{}' request_id: '{}'", tree, NewRequestId())};
  const size_t roll = Below(random_, 3);
  if (roll != 0) *request.mutable_filter() = RandomConditions(space_, id_type_, random_);
  if (roll == 1) {
    *request.mutable_filter() = NeedingItsTags(request.filter());
    return request;
  }
  v1::Ids& ids = *request.mutable_ids();
  for (size_t row = 0; row < count; ++row) PutId(RandomId(id_type_, random_), id_type_, ids);
  return request;
}

Write Writer::Update(const std::string& tree, size_t count) {
  auto request = Choosing<v1::UpdatePointsRequest>(tree, count);
  const size_t rows = request.has_ids() && count > 0 && Below(random_, 2) == 0 ? count : 1;
  AddColumns(rows, request);
  const bool moves =
      Below(random_, 2) == 0 || (request.tags().empty() && request.ttl_seconds().empty());
  for (size_t row = 0; moves && row < rows; ++row)
    PutValue(RandomValue(space_, Shape::kUniform, random_), space_, *request.mutable_points());
  const auto send = [=](const Backend& backend) -> absl::StatusOr<Ack> {
    ASSIGN_OR_RETURN(const v1::UpdatePointsResponse reply, backend.UpdatePoints(request));
    return Ack{reply.version(),   reply.point_count(), reply.updated_count(), 0, {},
               IdsOf(reply.ids())};
  };
  return {"update " + tree, send,
          [=](Model& model) { return ApplyUpdate(request, model.at(tree)); }};
}

Write Writer::DeleteOf(const v1::DeletePointsRequest& request) {
  const auto send = [=](const Backend& backend) -> absl::StatusOr<Ack> {
    ASSIGN_OR_RETURN(const v1::DeletePointsResponse reply, backend.DeletePoints(request));
    return Ack{reply.version(), reply.point_count(), reply.deleted_count()};
  };
  const auto apply = [=](Model& model) {
    ModelTree& tree = model.at(request.tree());
    const auto chosen = ChosenBy(request, tree);
    for (const auto& [id, row] : chosen) {
      tree.points.erase(id);
      tree.tags.erase(id);
      tree.expiring.erase(id);
    }
    return Commit(tree, chosen.size());
  };
  return {"delete from " + request.tree(), send, apply};
}

Write Writer::Delete(const std::string& tree, size_t count) {
  v1::DeletePointsRequest request =
      Text{fmt::format("tree: '{}' request_id: '{}'", tree, NewRequestId())};
  for (size_t row = 0; row < count; ++row)
    PutId(RandomId(id_type_, random_), id_type_, *request.mutable_ids());
  return DeleteOf(request);
}

Write Writer::DeleteMatches(const std::string& tree, size_t count) {
  return DeleteOf(Choosing<v1::DeletePointsRequest>(tree, count));
}

Write Writer::Merge(const std::string& tree, const std::string& source) {
  const v1::MergeTreesRequest request = Text{
      fmt::format("tree: '{}' source_tree: '{}' request_id: '{}'", tree, source, NewRequestId())};
  const auto send = [=](const Backend& backend) -> absl::StatusOr<Ack> {
    ASSIGN_OR_RETURN(const v1::MergeTreesResponse reply, backend.MergeTrees(request));
    return Ack{reply.version(), reply.point_count(), reply.replaced_count(),
               reply.source_version()};
  };
  const auto apply = [=](Model& model) {
    ModelTree& target = model.at(tree);
    const ModelTree& taken = model.at(source);
    target.next_id = std::max(target.next_id, taken.next_id);
    return Commit(target, Put(taken, target), taken.version);
  };
  return {fmt::format("merge {} into {}", source, tree), send, apply};
}

Write Writer::Compact(const std::string& tree) {
  const v1::CompactTreeRequest request =
      Text{fmt::format("tree: '{}' refinement: {}", tree, Below(random_, 4))};
  return {"compact " + tree,
          [=](const Backend& backend) { return Bare(backend.CompactTree(request)); },
          [](Model&) { return Ack(); }};
}

Write Writer::Next(const Model& model) {
  const size_t which = Below(random_, 2);
  const std::string tree = prefix_ + std::to_string(which);
  const std::string other = prefix_ + std::to_string(1 - which);
  if (!model.contains(tree)) return Create(tree);
  const size_t roll = Below(random_, 100);
  if (roll < 3 || model.at(tree).points.size() > 2 * kIdCount) return Drop(tree);
  if (roll < 10) return Compact(tree);
  if (roll < 18 && model.contains(other)) return Merge(tree, other);
  if (roll < 30) return Delete(tree, roll < 21 ? 4 * kIdCount : Below(random_, 60));
  if (roll < 36) return DeleteMatches(tree, Below(random_, 60));
  if (roll < 50) return Update(tree, Below(random_, 60));
  const size_t count = Below(random_, Below(random_, 5) == 0 ? 300 : 40);
  return roll < 62 ? Thin(tree, count) : Upsert(tree, count);
}

void Perform(const Write& write, const Backend& backend, Model& model) {
  SCOPED_TRACE(write.description);
  EXPECT_EQ(Ok(write.send(backend)), write.apply(model));
}

int Rounds(int usual) {
  const char* rounds = std::getenv("FARPOINT_TEST_ROUNDS");  // NOLINT(concurrency-mt-unsafe)
  return rounds == nullptr ? usual : std::stoi(rounds);
}

}  // namespace farpoint::test
