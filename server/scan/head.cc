#include "server/scan/head.h"

#include <algorithm>
#include <cmath>

#include "server/column/sample.h"

namespace farpoint {

namespace {

constexpr Space kProjectedSpace{MetricKind::kEuclidean, Projection::kDimension, Dtype::kF64};

Point AsPoint(const Projection::Vector& vector) { return BytesOf<double>(vector); }

Coder CoderOf(std::span<const Projection::Vector> sample) {
  std::vector<Point> points(sample.size());
  std::ranges::transform(sample, points.begin(), AsPoint);
  return {Metric(kProjectedSpace), points};
}

std::vector<Probe> SampleOf(const Codes& codes, size_t count) {
  std::vector<Probe> sample;
  for (const Row row : SampleRows(codes.size(), count)) sample.push_back(codes[row]);
  return sample;
}

// The share of a sample that its projections cannot rule out as the nearest to another of its
// codes.
double ShareLeft(std::span<const Probe> sample, std::span<const Projection::Vector> projected,
                 size_t width) {
  constexpr size_t kQueries = 32;
  const Kernel& kernel = KernelFor(Measure::kSquares);
  const Metric metric(kProjectedSpace);
  std::vector<uint8_t> target(width + kCodeSlack);
  std::vector<float> scores(sample.size());
  size_t left = 0;
  for (const Row query : SampleRows(sample.size(), kQueries)) {
    const int32_t bias = kernel.prepare_target(sample[query].code, width, target.data());
    kernel.score_target(sample, width, target.data(), bias, scores.data());
    std::ranges::nth_element(scores, scores.begin() + 1);  // The first is the query's own.
    left += std::ranges::count_if(projected, [&](const Projection::Vector& other) {
      return metric.Distance(AsPoint(projected[query]), AsPoint(other)) <= std::sqrt(scores[1]);
    });
  }
  return static_cast<double>(left) / static_cast<double>(kQueries * sample.size());
}

}  // namespace

bool Head::MaySuit(const Metric& metric, size_t rows) {
  // Finding the axes takes about as long as projecting 4,000 rows does.
  constexpr size_t kMinRows = 8192;
  return metric.space().HasCoordinates() && metric.norm() == Norm::kL2 &&
         Coder::WidthOf(metric) >= 2 * kWidth && rows >= kMinRows;
}

size_t Head::BytesFor(size_t width, size_t rows) {
  return Projection::BytesFor(width) + Panel::BytesFor(kWidth, rows);
}

std::unique_ptr<const Head> Head::Make(const Codes& codes) {
  constexpr size_t kTrialRows = 1021;  // A prime, so that few are also in the first sample.
  constexpr size_t kBatchRows = 32;
  // A row that is left costs several times what it would in a scan of all long codes.
  constexpr double kMaxShareLeft = 0.1;
  Projection projection(SampleOf(codes, Coder::kSampleSize), codes.width());
  const std::vector<Probe> trial = SampleOf(codes, kTrialRows);
  const std::vector<Projection::Vector> projected = projection.Project(trial);
  if (ShareLeft(trial, projected, codes.width()) > kMaxShareLeft) return nullptr;

  auto head = std::make_unique<Head>(std::move(projection), projected);
  head->panel_.Reserve(codes.size());
  std::vector<Probe> batch;
  for (Row row = 0; row < codes.size(); ++row) {
    batch.push_back(codes[row]);
    if (batch.size() < kBatchRows && row + 1 < codes.size()) continue;
    for (const Query& encoded : head->Encode(batch)) {
      head->panel_.Append(encoded.code.data());
      head->rounding_ = std::max(head->rounding_, encoded.rounding);
    }
    batch.clear();
  }
  return head;
}

Head::Head(Projection projection, std::span<const Projection::Vector> sample)
    : projection_(std::move(projection)),
      coder_(CoderOf(sample)),
      panel_(Measure::kSquares, kWidth) {}

std::vector<Head::Query> Head::Encode(std::span<const Probe> codes) const {
  const Kernel& kernel = KernelFor(Measure::kSquares);
  std::vector<Query> queries;
  for (const Projection::Vector& vector : projection_.Project(codes)) {
    Query& query = queries.emplace_back();
    query.rounding = coder_.Encode(AsPoint(vector), query.code.data()).rounding;
    query.bias = kernel.probe_bias(query.code.data(), kWidth);
  }
  return queries;
}

Probe Head::ProbeOf(const Query& query, float limit) const {
  return {query.code.data(), query.bias,
          coder_.Limit(std::sqrt(double{limit}) + Projection::kError, query.rounding + rounding_)};
}

}  // namespace farpoint
