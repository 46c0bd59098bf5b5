#include "server/segment/amendments.h"

#include <atomic>

#include "server/column/append_log.h"

namespace farpoint {

struct Amendments::History {
  struct Entry {
    Amendment amendment;
    uint32_t previous;  // The number of the entry before it for the same row, or 0.
  };

  explicit History(Row rows) : latest(rows) {}

  std::vector<std::atomic<uint32_t>> latest;  // For each row, in the whole log.
  AppendLog<Entry> log;
};

Amendments::Amendments(Row rows) : history_(std::make_shared<History>(rows)) {}

uint32_t Amendments::Latest(Row row) const {
  uint32_t number = history_->latest[row].load(std::memory_order_acquire);
  while (number > length_) number = history_->log[number].previous;
  return number;
}

const Amendments::Amendment* Amendments::Find(Row row) const {
  const uint32_t number = Latest(row);
  return number == 0 ? nullptr : &history_->log[number].amendment;
}

Amendments Amendments::With(std::span<const Amendment> more) const {
  if (history_->log.Claim(length_, more.size())) {
    Amendments grown = *this;
    grown.Append(more);
    return grown;
  }
  std::vector<Amendment> all;
  for (const Row row : RowsSince(nullptr)) all.push_back(*Find(row));
  all.insert(all.end(), more.begin(), more.end());
  Amendments copy(history_->latest.size());
  copy.history_->log.Claim(0, all.size());
  copy.Append(all);
  return copy;
}

void Amendments::Append(std::span<const Amendment> more) {
  for (const Amendment& amendment : more) {
    std::atomic<uint32_t>& latest = history_->latest[amendment.row];
    history_->log.Set(++length_, {amendment, latest.load(std::memory_order_relaxed)});
    latest.store(length_, std::memory_order_release);
    const PointTable& labels = *amendment.labels;
    first_expiry_ = std::min(first_expiry_, labels.ExpiryOf(amendment.label_row));
    memory_bytes_ += sizeof(History::Entry) + labels.MemoryBytes() / labels.ids.size();
  }
}

std::vector<Row> Amendments::RowsSince(const Amendments* earlier) const {
  std::vector<Row> rows;
  for (uint32_t number = earlier != nullptr && Extends(*earlier) ? earlier->length_ : 0;
       number++ < length_;) {
    if (const Row row = history_->log[number].amendment.row; Latest(row) == number)
      rows.push_back(row);
  }
  return rows;
}

}  // namespace farpoint
