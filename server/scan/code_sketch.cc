#include "server/scan/code_sketch.h"

#include <algorithm>
#include <bit>
#include <numeric>

#include "server/column/sample.h"
#include "server/scan/code_search.h"

namespace farpoint {

namespace {

static_assert(kBlockCodes == RowSet::kWordRows);

// From so many queries on, it is quicker to score a row against a whole block of them.
constexpr size_t kManyQueries = 12;
constexpr size_t kStretchRows = 8 * kBlockCodes;

bool IsShort(size_t width) { return width <= Head::kWidth; }

Coder CoderOf(const Metric& metric, const Column& points) {
  std::vector<Point> sample;
  for (const Row row : SampleRows(points.size(), Coder::kSampleSize)) sample.push_back(points[row]);
  return {metric, sample};
}

// Calls `visit(begin, end)` on each stretch of rows. Neighbors lie together in a segment, so it
// jumps about: a search then meets some near rows early.
void ForEachStretch(Meter& meter, Row rows, auto visit) {
  const size_t count = CeilDiv(rows, kStretchRows);
  size_t jump = count * 618 / 1000;
  while (std::gcd(jump, count) != 1) ++jump;
  for (size_t turn = 0; turn < count && !meter.ShouldStop(); ++turn) {
    const Row begin = turn * jump % count * kStretchRows;
    visit(begin, std::min<Row>(begin + kStretchRows, rows));
  }
}

// Calls `visit(first, lanes)` on each block that has some rows of the part.
void ForEachBlock(Meter& meter, const Part& part, auto visit) {
  ForEachStretch(meter, part.segment->size(), [&](Row begin, Row end) {
    for (Row first = begin; first < end; first += kBlockCodes) {
      if (const uint32_t lanes = part.RowsFrom(first); lanes != 0) visit(first, lanes);
    }
  });
}

}  // namespace

CodeSketch::CodeSketch(const Metric& metric, const Column& points)
    : coder_(CoderOf(metric, points)), codes_(coder_, points) {
  if (Head::MaySuit(metric, points.size())) head_ = Head::Make(codes_);
  if (!IsShort(coder_.width())) return;
  panel_.emplace(coder_.measure(), coder_.width()).Reserve(codes_.size());
  for (Row row = 0; row < codes_.size(); ++row) panel_->Append(codes_[row].code);
}

size_t CodeSketch::BytesFor(const Metric& metric, size_t rows) {
  const size_t width = Coder::WidthOf(metric);
  const size_t grid = metric.space().HasCoordinates() ? width * sizeof(double) : 0;
  return grid + Codes::BytesFor(metric, rows) +
         (IsShort(width) ? Panel::BytesFor(width, rows) : 0) +
         (Head::MaySuit(metric, rows) ? Head::BytesFor(width, rows) : 0);
}

size_t CodeSketch::RowsPerDistance(size_t queries) const {
  const bool many = queries >= kManyQueries;
  if (panel_ || head_) return many ? 256 : 128;
  return many ? 128 : 16;
}

void CodeSketch::Scan(Meter& meter, const Part& part, uint32_t index,
                      std::span<Collector* const> collectors) const {
  std::vector<CodeSearch> searches;
  searches.reserve(collectors.size());
  for (Collector* collector : collectors) searches.emplace_back(coder_, codes_, index, *collector);
  if (panel_ || head_) {
    ScanPanel(meter, part, searches);
  } else if (searches.size() >= kManyQueries) {
    ScanRowsForMany(meter, part, searches);
  } else {
    ScanRowsForFew(meter, part, searches);
  }
  for (CodeSearch& search : searches) search.Flush();
}

void CodeSketch::ScanPanel(Meter& meter, const Part& part, std::span<CodeSearch> searches) const {
  const Kernel& kernel = KernelFor(coder_.measure());
  const Panel& panel = panel_ ? *panel_ : head_->panel();
  std::vector<Probe> probes(searches.size());
  std::ranges::transform(searches, probes.begin(), &CodeSearch::probe);
  std::vector<Head::Query> heads;
  if (head_) heads = head_->Encode(probes);
  const auto renew = [&](size_t i) {
    probes[i] = head_ ? head_->ProbeOf(heads[i], searches[i].limit()) : searches[i].probe();
  };
  for (size_t i = 0; i < probes.size(); ++i) renew(i);

  std::vector<Hits> all(probes.size());
  ForEachBlock(meter, part, [&](Row first, uint32_t lanes) {
    Block block = panel[first / kBlockCodes];
    block.lanes = lanes;
    meter.Count(std::popcount(lanes) * probes.size());
    const size_t count =
        kernel.score_block(probes, head_ ? Head::kWidth : coder_.width(), block, all.data());
    for (const Hits& hits : std::span(all).first(count)) {
      CodeSearch& search = searches[hits.probe];
      const float before = search.limit();
      if (head_) {
        search.Score(first, hits.lanes);
      } else {
        hits.ForEach([&](size_t lane, float score) { search.Add(first + lane, score); });
      }
      if (search.limit() != before) renew(hits.probe);
    }
  });
}

void CodeSketch::ScanRowsForMany(Meter& meter, const Part& part,
                                 std::span<CodeSearch> searches) const {
  const Kernel& kernel = KernelFor(coder_.measure());
  Panel queries(coder_.measure(), coder_.width());
  queries.Reserve(searches.size());
  std::vector<float> limits(CeilDiv(searches.size(), kBlockCodes) * kBlockCodes);
  for (const CodeSearch& search : searches) {
    limits[queries.size()] = search.limit();
    queries.Append(search.probe().code);
  }
  std::array<Row, kBlockCodes> rows{};
  std::array<Probe, kBlockCodes> probes{};
  std::vector<Hits> all(kBlockCodes);
  ForEachBlock(meter, part, [&](Row first, uint32_t lanes) {
    size_t size = 0;
    for (; lanes != 0; lanes &= lanes - 1, ++size)
      probes[size] = codes_[rows[size] = first + std::countr_zero(lanes)];
    meter.Count(size * searches.size());
    for (size_t index = 0; index < queries.block_count(); ++index) {
      Block block = queries[index];
      block.limits = &limits[index * kBlockCodes];
      const size_t count =
          kernel.score_block({probes.data(), size}, coder_.width(), block, all.data());
      for (const Hits& hits : std::span(all).first(count)) {
        hits.ForEach([&](size_t lane, float score) {
          CodeSearch& search = searches[index * kBlockCodes + lane];
          search.Add(rows[hits.probe], score);
          limits[index * kBlockCodes + lane] = search.limit();
        });
      }
    }
  });
}

void CodeSketch::ScanRowsForFew(Meter& meter, const Part& part, std::span<CodeSearch> searches) {
  ForEachBlock(meter, part, [&](Row first, uint32_t lanes) {
    meter.Count(std::popcount(lanes) * searches.size());
    for (CodeSearch& search : searches) search.Score(first, lanes);
  });
}

}  // namespace farpoint
