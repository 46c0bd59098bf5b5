#pragma once

#include <memory>
#include <span>
#include <vector>

#include "server/scan/projection.h"

namespace farpoint {

// Short codes of the projections of a segment's long codes. A search reads these first, and the
// long codes of only the few rows that they cannot rule out.
class Head {
 public:
  static constexpr size_t kWidth = Projection::kDimension;

  // A query's short code.
  struct Query {
    std::array<uint8_t, kWidth> code;
    int32_t bias;
    float rounding;
  };

  // Whether codes of this kind and number may be worth a head.
  static bool MaySuit(const Metric& metric, size_t rows);
  static size_t BytesFor(size_t width, size_t rows);
  // Returns null if a trial on some of the codes shows that it would rule out too few.
  static std::unique_ptr<const Head> Make(const Codes& codes);

  Head(Projection projection, std::span<const Projection::Vector> sample);

  const Panel& panel() const { return panel_; }
  std::vector<Query> Encode(std::span<const Probe> codes) const;
  // A probe that hits each row whose long code scores at most `limit` with the query's.
  Probe ProbeOf(const Query& query, float limit) const;

 private:
  Projection projection_;
  Coder coder_;
  Panel panel_;
  float rounding_ = 0;
};

}  // namespace farpoint
