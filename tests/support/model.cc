#include "tests/support/model.h"

#include <fmt/core.h>

#include <cstdlib>

#include "tests/support/expect.h"
#include "tests/support/messages.h"

namespace farpoint::test {
namespace {

// So few that writes often meet.
constexpr size_t kIdCount = 400;

Ack Commit(ModelTree& tree, size_t removed, uint64_t source_version = 0) {
  return {++tree.version, tree.points.size(), removed, source_version};
}

constexpr std::array kTagKeys{"kind", "größe"};
constexpr std::array kTagValues{"", "a", "a", "b", "c, d"};

// Returns how many points were replaced.
size_t Put(const ModelTree& batch, ModelTree& tree) {
  size_t replaced = 0;
  for (const auto& [id, point] : batch.points) {
    tree.tags[id] = batch.tags.at(id);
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

PointMap ModelTree::Matching(const v1::Filter& filter) const {
  PointMap matching = points;
  for (const v1::Filter::Condition& condition : filter.conditions()) {
    std::erase_if(matching, [&](const auto& point) {
      TagMap own = tags.at(point.first);
      return (std::ranges::count(condition.values(), own[condition.key()]) > 0) ==
             condition.negate();
    });
  }
  return matching;
}

v1::Filter RandomFilter(Random& random) {
  v1::Filter filter;
  for (size_t left = Below(random, 2) * (1 + Below(random, 2)); left > 0; --left) {
    v1::Filter::Condition& condition = *filter.add_conditions();
    condition.set_key(kTagKeys[Below(random, kTagKeys.size())]);
    condition.set_negate(Below(random, 2) == 0);
    for (size_t values = 1 + Below(random, 2); values > 0; --values)
      condition.add_values(kTagValues[Below(random, kTagValues.size())]);
  }
  return filter;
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
    }
    EXPECT_EQ(tree.points.size(), listed.point_count());
  }
  return model;
}

std::string Writer::NewRequestId() { return fmt::format("{:x}", random_()); }

std::string Writer::RandomId() {
  const size_t number = Below(random_, kIdCount);
  return id_type_ == IdType::kUint ? UintId(number)
                                   : fmt::format("{}{}", number % 3 == 0 ? "é" : "", number);
}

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

Write Writer::Upsert(const std::string& tree, size_t count) {
  v1::UpsertPointsRequest request =
      Text{fmt::format("tree: '{}' request_id: '{}'", tree, NewRequestId())};
  const Shape shape = kShapes[Below(random_, std::size(kShapes))];
  const bool fresh_ids = id_type_ == IdType::kUint && Below(random_, 8) == 0;
  std::vector<std::string> points;
  for (size_t row = 0; row < count; ++row) {
    const std::string value = RandomValue(space_, shape, random_);
    PutValue(value, space_, *request.mutable_points());
    points.push_back(PointOf(Metric(space_), value));
    if (!fresh_ids) PutId(RandomId(), id_type_, *request.mutable_ids());
  }
  for (const char* key : kTagKeys) {
    if (Below(random_, 3) == 0) continue;
    v1::TagColumn& column = *request.add_tags();
    column.set_key(key);
    for (size_t row = 0; row < count; ++row)
      column.add_values(kTagValues[Below(random_, kTagValues.size())]);
  }
  const auto send = [=](const Backend& backend) -> absl::StatusOr<Ack> {
    ASSIGN_OR_RETURN(const v1::UpsertPointsResponse reply, backend.UpsertPoints(request));
    return Ack{reply.version(), reply.point_count(), reply.replaced_count()};
  };
  const auto apply = [=, ids = IdsOf(request.ids())](Model& model) {
    ModelTree& target = model.at(tree);
    ModelTree batch;
    for (size_t row = 0; row < count; ++row) {
      const std::string id = fresh_ids ? UintId(target.next_id + row) : ids[row];
      batch.points[id] = points[row];
      batch.tags[id] = TagsAt(request.tags(), static_cast<int>(row));
    }
    return Commit(target, Put(batch, target));
  };
  return {fmt::format("upsert {} into {}", count, tree), send, apply};
}

Write Writer::Delete(const std::string& tree, size_t count) {
  v1::DeletePointsRequest request =
      Text{fmt::format("tree: '{}' request_id: '{}'", tree, NewRequestId())};
  for (size_t row = 0; row < count; ++row) PutId(RandomId(), id_type_, *request.mutable_ids());
  const auto send = [=](const Backend& backend) -> absl::StatusOr<Ack> {
    ASSIGN_OR_RETURN(const v1::DeletePointsResponse reply, backend.DeletePoints(request));
    return Ack{reply.version(), reply.point_count(), reply.deleted_count()};
  };
  const auto apply = [=](Model& model) {
    size_t deleted = 0;
    for (const std::string& id : IdsOf(request.ids())) {
      deleted += model.at(tree).points.erase(id);
      model.at(tree).tags.erase(id);
    }
    return Commit(model.at(tree), deleted);
  };
  return {fmt::format("delete {} from {}", count, tree), send, apply};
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
  if (roll < 40) return Delete(tree, roll < 22 ? 4 * kIdCount : Below(random_, 60));
  return Upsert(tree, Below(random_, roll < 50 ? 300 : 40));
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
