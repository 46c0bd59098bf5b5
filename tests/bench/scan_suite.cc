// Searches in spaces where trees prune little, in process and on one thread.
#include <random>

#include "tests/bench/rivalry.h"
#include "tests/bench/suites.h"

namespace farpoint::bench {
namespace {

void RaceMnist(const Cloud& digits) {
  constexpr size_t kQueries = 1000;
  const std::vector<Row> rows = Shuffled(digits.size());
  const Cloud held_out = digits.Gather(std::span(rows).first(kQueries));
  const Cloud stored = digits.Gather(std::span(rows).subspan(kQueries));
  const FlatIndex peer(stored.As<float>(), digits.dimension);
  const std::vector<float> peer_queries = held_out.As<float>();
  for (const Dtype dtype : {Dtype::kF64, Dtype::kF32}) {
    const LiveTree tree(digits.space(dtype), stored.Table(digits.space(dtype)));
    const Column queries = held_out.Table(digits.space(dtype)).points;
    for (const size_t at_once : {kQueries, size_t{1}}) {
      Found ours;
      PeerFound<float> theirs;
      const std::vector<double> seconds = Race(
          {[&] {
             SearchAll(tree.snapshot(), queries, {.k = 10}, ours, std::min(at_once, kSearchGroup));
           },
           [&] { peer.Nearest(peer_queries, 10, at_once, theirs); }},
          3);
      RequireSameDistances(ours, theirs);
      ReportSpeedup(
          {"scan",
           std::string(at_once == 1 ? "10-NN, one query a call" : "10-NN, 1,000 queries a call") +
               (dtype == Dtype::kF32 ? ", `f32`" : ", `f64`"),
           "Faiss", dtype == Dtype::kF32 ? AtLeast(at_once == 1 ? 1.5 : 1) : Target(), "MNIST"},
          seconds[0] / kQueries, seconds[1] / kQueries);
    }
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
  RaceMnist(datasets.Mnist());
  RaceWords();
}

}  // namespace farpoint::bench
