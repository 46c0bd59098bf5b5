#pragma once

#include <memory>
#include <optional>

#include "server/scan/head.h"
#include "server/scan/sketch.h"

namespace farpoint {

class CodeSearch;

// The sketch of coordinates and of bit vectors: their codes. It serves searches and orders.
class CodeSketch final : public Sketch {
 public:
  // Needs Coder::Supports(). The column's bytes must outlive it.
  CodeSketch(const Metric& metric, const Column& points);

  // It counts a head wherever there may be one.
  static size_t BytesFor(const Metric& metric, size_t rows);
  size_t MemoryBytes() const override { return BytesFor(coder_.metric(), codes_.size()); }

  const Coder& coder() const { return coder_; }
  const Codes& codes() const { return codes_; }

  size_t RowsPerDistance(size_t queries) const override;
  void Scan(Meter& meter, const Part& part, uint32_t index,
            std::span<Collector* const> collectors) const override;

 private:
  // Three ways to scan. The queries probe the rows' panel, which is the head's or else `panel_`;
  // the rows probe a panel of the queries; or they probe one query at a time.
  void ScanPanel(Meter& meter, const Part& part, std::span<CodeSearch> searches) const;
  void ScanRowsForMany(Meter& meter, const Part& part, std::span<CodeSearch> searches) const;
  static void ScanRowsForFew(Meter& meter, const Part& part, std::span<CodeSearch> searches);

  Coder coder_;
  Codes codes_;
  std::optional<Panel> panel_;  // Where codes are short: a copy of them in blocks.
  std::unique_ptr<const Head> head_;
};

}  // namespace farpoint
