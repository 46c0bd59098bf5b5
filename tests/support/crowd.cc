#include "tests/support/crowd.h"

#include <iostream>
#include <thread>

#include "tests/support/messages.h"

namespace farpoint::test {

Crowd::Crowd(const Space& space, std::string tree, size_t callers)
    : tree_(std::move(tree)), metric_(space) {
  for (size_t seed = 0; seed < callers; ++seed)
    writers_.emplace_back(space, IdType::kUint, "", seed);
  const auto any_point = [&] {
    return PointOf(metric_, RandomValue(space, Shape::kUniform, writers_[0].random()));
  };
  center_ = any_point();
  radius_ = metric_.Distance(center_, any_point());
}

void Crowd::Begin(const Backend& backend) { Perform(writers_[0].Create(tree_), backend, model_); }

void Crowd::WriteUntilFailure(const Backend& backend, int count) {
  const std::jthread watcher([&](const std::stop_token& stop) { WatchFence(backend, stop); });
  std::vector<std::jthread> callers;
  callers.reserve(writers_.size());
  for (Writer& writer : writers_) {
    callers.emplace_back([&] {
      for (int done = 0; done < count; ++done) {
        const Write write = NextWrite(writer);
        const absl::StatusOr<Ack> ack = write.send(backend);
        const std::lock_guard lock(mutex_);
        if (!ack.ok()) return unanswered_.push_back(write);
        Note(write, *ack);
      }
    });
  }
}

void Crowd::RetryAndCheck(const Backend& backend) {
  for (const Write& write : std::exchange(unanswered_, {})) Note(write, Ok(write.send(backend)));
  CheckSighting();
  for (const auto& [version, entry] : std::exchange(answered_, {})) {
    ASSERT_EQ(entry.first.apply(model_), entry.second)
        << entry.first.description << " as version " << version;
    CheckSighting();
  }
  EXPECT_TRUE(seen_.empty()) << "the watch saw a version that was lost";
  EXPECT_EQ(Observe(backend, tree_), model_);
  ExpectQueriesAgree(backend, model_, writers_[0].random());
}

void Crowd::Report() const {
  EXPECT_GT(version(), 0);
  EXPECT_GT(sightings_, 0);
  std::cout << version() << " writes were acknowledged, and " << sightings_ << " watched\n";
}

Write Crowd::NextWrite(Writer& writer) const {
  const size_t roll = Below(writer.random(), 100);
  if (roll == 0) return writer.Delete(tree_, 600);  // Too large for the journal.
  if (roll < 3) return writer.DeleteMatches(tree_, 3);
  if (roll < 15) return writer.Delete(tree_, 3);
  if (roll < 35) return writer.Update(tree_, 3);
  return roll < 45 ? writer.Thin(tree_, 3) : writer.Upsert(tree_, 1 + roll % 3);
}

void Crowd::WatchFence(const Backend& backend, const std::stop_token& stop) {
  v1::WatchRequest request = Text{"within { tree: '" + tree_ + "' }"};
  PutValue(metric_.ValueOf(center_), metric_.space(), *request.mutable_within()->mutable_queries());
  request.mutable_within()->set_radius(radius_);
  std::set<std::string> inside;
  const auto on_change = [&](const v1::WatchResponse& change) {
    for (const std::string& id : IdsOf(change.left().ids())) inside.erase(id);
    for (const std::string& id : IdsOf(change.entered().ids())) inside.insert(id);
    seen_[change.version()] = inside;
    return absl::OkStatus();
  };
  const absl::Status ended = backend.Watch(request, on_change, stop);
  EXPECT_TRUE(ended.ok() || absl::IsUnavailable(ended)) << ended;
}

// Checks what the watch saw at the model's version, if anything.
void Crowd::CheckSighting() {
  const auto seen = seen_.extract(version());
  if (!seen) return;
  std::set<std::string> inside;
  for (const Hit& hit : ScanNearest(metric_, model_.at(tree_).points, center_, kAll, radius_))
    inside.insert(hit.id);
  EXPECT_EQ(seen.mapped(), inside) << "at version " << version();
  ++sightings_;
}

void Crowd::Note(const Write& write, const Ack& ack) {
  EXPECT_TRUE(answered_.emplace(ack.version, std::pair(write, ack)).second)
      << "two writes made version " << ack.version;
}

}  // namespace farpoint::test
