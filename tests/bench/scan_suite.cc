// Searches in spaces where trees prune little, in process and on one thread.
#include <random>

#include "tests/bench/rivalry.h"
#include "tests/bench/suites.h"

namespace farpoint::bench {
namespace {

// The last `held_out` points are not stored, and the first 1,000 of those are the queries.
void RaceNeighbors(const Cloud& cloud, size_t held_out, double batch_target) {
  const Cloud stored = cloud.Slice(0, cloud.size() - held_out);
  for (const Dtype dtype : {Dtype::kF32, Dtype::kF64}) {
    const LiveTree tree(cloud.space(dtype), stored.Table(cloud.space(dtype)));
    const bool floats = dtype == Dtype::kF32;
    const auto race = [&](const std::string& work, size_t queries, size_t at_once, Target target) {
      const std::vector<double> seconds =
          RaceFaiss(tree.snapshot(), stored, cloud.Slice(stored.size(), queries), at_once);
      ReportSpeedup({"scan", work + (floats ? ", `f32`" : ", `f64`"), "Faiss",
                     floats ? target : Target(), cloud.name},
                    seconds[0], seconds[1]);
    };
    race("10-NN, 1,000 queries a call", 1000, 1000, AtLeast(batch_target));
    race("10-NN, one query a call", 50, 1, AtLeast(1.5));
  }
}

// Inserts, deletes or replaces one or two letters.
std::string Typo(std::string word, std::mt19937_64& random) {
  for (size_t edits = 1 + random() % 2; edits > 0; --edits) {
    const size_t kind = random() % 3;
    const size_t at = random() % word.size();
    word.replace(at, kind == 0 ? 0 : 1, kind == 1 ? 0 : 1, static_cast<char>('a' + random() % 26));
  }
  return word;
}

void RaceWords() {
  constexpr size_t kQueries = 500;
  const std::vector<std::string> words = Words();
  std::mt19937_64 random(1);
  std::vector<std::string> typos;
  while (typos.size() < kQueries) {
    const std::string& word = words[random() % words.size()];
    if (word.size() > 2 && std::ranges::all_of(word, isascii)) typos.push_back(Typo(word, random));
  }
  const LiveTree tree({MetricKind::kLevenshtein, 0, Dtype::kNone}, TableOfWords(words));
  const Column queries = TableOfWords(typos).points;
  const WordScan peer(words);
  Found ours;
  std::vector<std::pair<size_t, size_t>> theirs(kQueries);
  const std::vector<double> seconds =
      Race({[&] { SearchAll(tree.snapshot(), queries, {.k = 1}, ours, 1); },
            [&] {
              std::ranges::transform(typos, theirs.begin(),
                                     [&](const std::string& typo) { return peer.Nearest(typo); });
            }},
           5);
  for (size_t query = 0; query < kQueries; ++query) {
    Require(theirs[query] == std::pair<size_t, size_t>(ours.ids[query], ours.distances[query]),
            "Farpoint and the scan find the same word");
  }
  ReportSpeedup({"scan", "Nearest word to a typo", "a bit-parallel scan", AtLeast(3), "words"},
                seconds[0] / kQueries, seconds[1] / kQueries);
}

}  // namespace

void ScanSuite(const Datasets& datasets) {
  const auto shuffled = [](const Cloud& cloud) { return cloud.Gather(Shuffled(cloud.size())); };
  Cloud digits = shuffled(datasets.Mnist());
  digits.name = "MNIST";
  RaceNeighbors(digits, 1000, 1);
  RaceNeighbors(datasets.Fashion(), 10'000, 5);
  RaceNeighbors(shuffled(datasets.Glove()), 1000, 2);
  RaceWords();
}

}  // namespace farpoint::bench
