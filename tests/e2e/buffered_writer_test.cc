// The C++ client's buffered writer, on a real server.
#include "tests/support/api_fixture.h"
#include "tests/support/process.h"

namespace farpoint::test {
namespace {

using testing::ElementsAre;

class BufferedWriterTest : public ApiFixture {
 protected:
  BufferedWriterTest() {
    Ok(client_.CreateTree(Text{"tree: 'T' config { metric: METRIC_EUCLIDEAN dimension: 1 }"}));
  }

  v1::ScanPointsResponse Scan(const std::string& tree = "T") {
    return Ok(client_.ScanPoints(Text{"tree: '" + tree + "' include_tags: true"}));
  }

  std::unique_ptr<Server> server_ = std::make_unique<Server>(folder_.path() / "data");
  const Client client_ = server_->Connect({.retry_for = {}});
};

TEST_F(BufferedWriterTest, TheLastWriteOfEachIdStands) {
  constexpr int kThreads = 4;
  BufferedWriter writer(client_, "T", {.max_bytes = 20'000});
  std::array<std::map<uint64_t, double>, kThreads> expected;
  std::vector<std::jthread> threads;
  threads.reserve(kThreads);
  for (int thread = 0; thread < kThreads; ++thread) {
    threads.emplace_back([&, thread] {
      Random random(thread);
      for (int step = 0; step < 2000; ++step) {
        const uint64_t id = thread * 100UL + Below(random, 100);
        if (Below(random, 4) == 0) {
          Ok(writer.Delete(id));
          expected[thread].erase(id);
        } else {
          Ok(writer.Put(id, {expected[thread][id] = step}));
        }
      }
    });
  }
  threads.clear();
  Ok(writer.Flush());
  for (int thread = 1; thread < kThreads; ++thread) expected[0].merge(expected[thread]);
  const v1::ScanPointsResponse scan = Scan();
  std::map<uint64_t, double> found;
  for (int row = 0; row < scan.ids().uints_size(); ++row)
    found[scan.ids().uints(row)] = scan.points().coordinates(row);
  EXPECT_EQ(found, expected[0]);
  EXPECT_EQ(scan.version(), writer.version());
  EXPECT_LT(scan.version(), kThreads * 2000 / 2);
}

TEST_F(BufferedWriterTest, ARefusedPointIsNamedOnceAndTheOthersAreStored) {
  BufferedWriter writer(client_, "T");
  server_->Pause();  // So that the points gather, and no error comes before the flush.
  Ok(writer.Put(1, {10}));
  Ok(writer.Put(2, {20}, {{"kind", "a"}}));
  Ok(writer.Put(2, {NAN}));
  Ok(writer.Put(3, {30}));
  Ok(writer.Put(4, {1, 2}));
  Ok(writer.Put(6, {60}, {{"kind", "caf\xE9"}}));
  Ok(writer.Put("five", {50}));
  server_->Signal(SIGCONT);
  EXPECT_TRUE(Fails(writer.Flush(), kInvalidPoint, "4 points were refused, first: the id 2"));
  Ok(writer.Flush());
  EXPECT_THAT(Scan().points().coordinates(), ElementsAre(10, 20, 30));
  EXPECT_THAT(Scan().tags(0).values(), ElementsAre("", "a", ""));
}

TEST_F(BufferedWriterTest, WhileTheServerIsAwayItHoldsItsBoundAndLosesNothing) {
  const std::string address = server_->AwaitAddress();
  server_.reset();
  BufferedWriter writer(client_, "T", {.max_bytes = 2000});
  int taken = 0;
  for (int errors = 0; errors < 50;) {
    const absl::Status status = writer.Put(taken, {1.0 * taken});
    ASSERT_TRUE(status.ok() || absl::IsUnavailable(status)) << status;
    ++(status.ok() ? taken : errors);
  }
  EXPECT_THAT(taken, testing::AllOf(testing::Gt(0), testing::Lt(20)));
  server_ = std::make_unique<Server>(folder_.path() / "data",
                                     std::vector<std::string>{"--listen", address});
  EXPECT_TRUE(Eventually([&] { return writer.Flush().ok(); }));
  EXPECT_EQ(Scan().point_count(), taken);
}

TEST_F(BufferedWriterTest, ANewPointThatAFullServerRefusesHoldsUpNoOther) {
  Server small(folder_.path() / "small", {"--max-memory", "4MiB"});
  const Client client = small.Connect({.retry_for = {}});
  for (const std::string tree : {"T", "A", "B", "C"})
    Ok(client.CreateTree(Text{"tree: '" + tree + "' config { " + kCubeConfig + " }"}));
  Ok(client.UpsertPoints(UniformBatch("T", kCube, 0, 1, random_)));
  uint64_t next_id = 0;
  const auto fill = [&](const char* tree, size_t rows) {
    bool took = false;
    while (client.UpsertPoints(UniformBatch(tree, kCube, next_id += rows, rows, random_)).ok())
      took = true;
    return took;
  };
  // Merges free memory, so it is full only once the compacted trees take no more.
  for (bool took = true; std::exchange(took, false);) {
    for (const char* tree : {"A", "B", "C"}) {
      for (const size_t rows : {1000, 30, 1}) took |= fill(tree, rows);
      Ok(client.CompactTree(Text{std::string("tree: '") + tree + "'"}));
    }
  }
  const auto places = [&] {
    return Ok(client.ScanPoints(Text{"tree: 'T'"})).points().coordinates();
  };
  BufferedWriter writer(client, "T");
  const BufferedWriter::Tags large{{"note", std::string(4000, 'x')}};
  for (const double step : {1, 2, 3}) {
    EXPECT_TRUE(Eventually([&] { return writer.Put(1, {step, 1, 1}, large).ok(); }));
    EXPECT_TRUE(Eventually([&] { return writer.Put(0, {step, 0, 0}).ok(); }));
    EXPECT_TRUE(Eventually([&] { return places()[0] == step; }));
    EXPECT_TRUE(Fails(writer.Flush(), kAtCapacity));
  }
  for (const std::string tree : {"A", "B", "C"})
    Ok(client.DeleteTree(Text{"tree: '" + tree + "'"}));
  EXPECT_TRUE(Eventually([&] { return writer.Flush().ok(); }));
  EXPECT_THAT(places(), ElementsAre(3, 0, 0, 3, 1, 1));
}

TEST_F(BufferedWriterTest, ItTakesTextsAndBitsAndWritesWhatIsLeftAtItsEnd) {
  Ok(client_.CreateTree(
      Text{"tree: 'W' config { metric: METRIC_LEVENSHTEIN id_type: ID_TYPE_STRING }"}));
  Ok(client_.CreateTree(Text{"tree: 'B' config { metric: METRIC_HAMMING dimension: 16 }"}));
  Ok(BufferedWriter(client_, "W").PutText("k", "kitten"));
  Ok(BufferedWriter(client_, "B").PutBits(0, "ab"));
  EXPECT_THAT(Scan("W").points().texts(), ElementsAre("kitten"));
  EXPECT_THAT(Scan("B").points().bit_strings(), ElementsAre("ab"));
}

}  // namespace
}  // namespace farpoint::test
