// Seeded histories of writes, merges and restarts through the API, against the model.
#include <atomic>
#include <mutex>

#include "tests/support/api_fixture.h"

namespace farpoint::test {
namespace {

class HistoryTest : public ApiFixture, public testing::WithParamInterface<Space> {};

TEST_P(HistoryTest, EveryAnswerMatchesTheBruteForce) {
  catalog_options_.idle_delay = std::chrono::milliseconds(2);
  for (const IdType id_type : {IdType::kUint, IdType::kString}) {
    const std::string prefix = id_type == IdType::kUint ? "uint" : "string";
    Writer writer(GetParam(), id_type, prefix, GetParam().dimension);
    Model model;
    for (int step = 0; step < Rounds(60) && !HasFailure(); ++step) {
      SCOPED_TRACE(testing::Message() << prefix << " ids, step " << step);
      const Write write = writer.Next(model);
      const Ack ack = Ok(write.send(api()));
      EXPECT_EQ(ack, write.apply(model)) << write.description;
      if (step % 15 == 14) Close();
      if (step % 5 == 4) {
        EXPECT_EQ(Ok(write.send(api())), ack) << "sent again: " << write.description;
        EXPECT_EQ(Observe(api(), prefix), model);
      }
      ExpectQueriesAgree(api(), model, writer.random());
    }
  }
}

INSTANTIATE_TEST_SUITE_P(AllSpaces, HistoryTest, testing::ValuesIn(AllSpaces()),
                         [](const auto& info) { return TestName(info.param); });

// Threads write, merge, compact and read two trees while they are dropped and replaced. Afterwards
// the writes are replayed in the order of their versions, and each answer is checked at its own.
class ConcurrentHistoryTest : public HistoryTest {
 protected:
  struct Journal {
    std::map<uint64_t, std::pair<Write, Ack>> writes;
    std::multimap<uint64_t, Answered> answers;
  };

  static std::string Source(int generation) { return fmt::format("source{}", generation); }
  static std::string Target(int generation) { return fmt::format("target{}", generation); }

  void Work(const Backend& backend, int seed) {
    Writer writer(GetParam(), IdType::kUint, "", seed);
    while (!done_) {
      const int generation = generation_;
      const std::string tree =
          Below(writer.random(), 2) == 0 ? Source(generation) : Target(generation);
      const absl::Status status = seed % 2 == 0 ? WriteOnce(backend, writer, tree, generation)
                                                : ReadOnce(backend, writer, tree);
      if (!status.ok()) {
        EXPECT_TRUE(Fails(status, kTreeNotFound));
        EXPECT_GT(generation_, generation);
      }
    }
  }

  absl::Status WriteOnce(const Backend& backend, Writer& writer, const std::string& tree,
                         int generation) {
    const size_t roll = Below(writer.random(), 10);
    if (roll == 0) return writer.Compact(tree).send(backend).status();
    const Write write = roll == 1 && tree == Target(generation)
                            ? writer.Merge(tree, Source(generation))
                        : roll < 3 ? writer.Delete(tree, 40)
                        : roll < 4 ? writer.DeleteMatches(tree, 40)
                        : roll < 6 ? writer.Update(tree, 40)
                        : roll < 7 ? writer.Thin(tree, 30)
                                   : writer.Upsert(tree, 30);
    ASSIGN_OR_RETURN(const Ack ack, write.send(backend));
    const std::lock_guard lock(mutex_);
    EXPECT_TRUE(journals_[tree].writes.emplace(ack.version, std::pair(write, ack)).second);
    return absl::OkStatus();
  }

  absl::Status ReadOnce(const Backend& backend, Writer& writer, const std::string& tree) {
    const uint64_t acknowledged = LastVersion(tree);
    ASSIGN_OR_RETURN(Answered answered, AskRandomQuery(backend, tree, GetParam(), writer.random()));
    EXPECT_GE(answered.version, acknowledged);
    const std::lock_guard lock(mutex_);
    auto& answers = journals_[tree].answers;
    if (answers.count(answered.version) < 3) answers.emplace(answered.version, std::move(answered));
    return absl::OkStatus();
  }

  uint64_t LastVersion(const std::string& tree) {
    const std::lock_guard lock(mutex_);
    const auto& writes = journals_[tree].writes;
    return writes.empty() ? 0 : writes.rbegin()->first;
  }

  // Returns the tree at each version.
  std::vector<ModelTree> Replay(const std::string& tree, const std::string& source,
                                const std::vector<ModelTree>& source_history) {
    Model model{{tree, {GetParam()}}};
    std::vector<ModelTree> history{model.at(tree)};
    for (const auto& [version, entry] : journals_[tree].writes) {
      const auto& [write, ack] = entry;
      if (!source.empty()) model[source] = source_history.at(ack.source_version);
      EXPECT_EQ(write.apply(model), ack) << write.description;
      history.push_back(model.at(tree));
    }
    for (const auto& [version, answered] : journals_[tree].answers)
      answered.check(history.at(version));
    return history;
  }

  std::atomic<int> generation_ = 0;
  std::atomic<bool> done_ = false;
  std::mutex mutex_;
  std::map<std::string, Journal> journals_;
};

TEST_P(ConcurrentHistoryTest, EveryAnswerMatchesTheVersionThatItNames) {
  constexpr int kGenerations = 3;
  catalog_options_.idle_delay = std::chrono::milliseconds(0);
  Writer admin(GetParam(), IdType::kUint, "", 100);
  const Backend& backend = api();
  for (int generation = 0; generation <= kGenerations; ++generation) {
    for (const std::string& tree : {Source(generation), Target(generation)})
      Ok(admin.Create(tree).send(backend));
  }
  std::vector<std::jthread> threads;
  threads.reserve(6);
  for (int seed = 0; seed < 6; ++seed) threads.emplace_back([&, seed] { Work(backend, seed); });
  for (int generation = 0; generation < kGenerations; ++generation) {
    EXPECT_TRUE(Eventually([&] { return LastVersion(Target(generation)) > 40; }));
    ++generation_;
    for (const std::string& tree : {Source(generation), Target(generation)})
      EXPECT_TRUE(admin.Drop(tree).send(backend).ok());
  }
  done_ = true;
  threads.clear();

  for (int generation = 0; generation <= kGenerations; ++generation) {
    Replay(Target(generation), Source(generation), Replay(Source(generation), "", {}));
  }
  EXPECT_FALSE(journals_[Target(0)].answers.empty());
}

INSTANTIATE_TEST_SUITE_P(SomeSpaces, ConcurrentHistoryTest,
                         testing::Values(Space{MetricKind::kEuclidean, 3, Dtype::kF32},
                                         Space{MetricKind::kEuclidean, 17, Dtype::kF64},
                                         Space{MetricKind::kHamming, 40, Dtype::kNone}),
                         [](const auto& info) { return TestName(info.param); });

}  // namespace
}  // namespace farpoint::test
