#include "tests/support/crowd.h"

#include <thread>

namespace farpoint::test {

Crowd::Crowd(const Space& space, std::string tree, size_t callers) : tree_(std::move(tree)) {
  for (size_t seed = 0; seed < callers; ++seed)
    writers_.emplace_back(space, IdType::kUint, "", seed);
}

void Crowd::Begin(const Backend& backend) { Perform(writers_[0].Create(tree_), backend, model_); }

void Crowd::WriteUntilFailure(const Backend& backend, int count) {
  std::vector<std::jthread> callers;
  callers.reserve(writers_.size());
  for (Writer& writer : writers_) {
    callers.emplace_back([&] {
      for (int done = 0; done < count; ++done) {
        // Now and then one is too large for the journal.
        const size_t roll = Below(writer.random(), 100);
        const Write write = roll == 0   ? writer.Delete(tree_, 600)
                            : roll < 25 ? writer.Delete(tree_, 3)
                                        : writer.Upsert(tree_, 1 + roll % 3);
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
  for (const auto& [version, entry] : std::exchange(answered_, {}))
    ASSERT_EQ(entry.first.apply(model_), entry.second)
        << entry.first.description << " as version " << version;
  EXPECT_EQ(Observe(backend, tree_), model_);
  ExpectQueriesAgree(backend, model_, writers_[0].random());
}

void Crowd::Note(const Write& write, const Ack& ack) {
  EXPECT_TRUE(answered_.emplace(ack.version, std::pair(write, ack)).second)
      << "two writes made version " << ack.version;
}

}  // namespace farpoint::test
