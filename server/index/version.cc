#include "server/index/version.h"

#include <algorithm>
#include <utility>

namespace farpoint {

size_t VersionEdit::Delete(const Column& ids, const RowSet* except) {
  Id lowest;
  Id highest;
  for (Row row = 0; row < ids.size(); ++row) {
    if (row == 0 || ids[row] < lowest) lowest = ids[row];
    highest = std::max(highest, ids[row]);
  }
  size_t count = 0;
  for (int index = record_.segments_size(); index-- > 0;) {
    Part& part = snapshot_.parts[index];
    const Segment& segment = *part.segment;
    if (lowest > segment.largest_id() || highest < segment.smallest_id()) continue;
    std::vector<Row> rows;
    std::shared_ptr<RowSet> excluded;  // Copied at the first change, for readers hold the old set.
    for (Row wanted = 0; wanted < ids.size(); ++wanted) {
      if (except != nullptr && except->Contains(wanted)) continue;
      const std::optional<Row> row = segment.Find(ids[wanted]);
      if (!row || !part.Has(*row)) continue;
      if (!excluded) {
        part.excluded = excluded =
            std::make_shared<RowSet>(part.excluded ? *part.excluded : RowSet(segment.size()));
      }
      excluded->Insert(*row);
      rows.push_back(*row);
    }
    count += rows.size();
    if (part.size() == 0) {
      RemovePart(index);
    } else if (!rows.empty()) {
      batch_.AddDeletions(record_.uid(), *record_.mutable_segments(index), rows);
    }
  }
  return count;
}

void VersionEdit::Add(Part part, storage::SegmentRecord record) {
  if (part.size() == 0) {
    removed_.push_back(std::move(record));
    return;
  }
  if (part.excluded) batch_.AddDeletions(record_.uid(), record, part.excluded->ToRows());
  snapshot_.parts.push_back(std::move(part));
  *record_.add_segments() = std::move(record);
}

void VersionEdit::Remove(uint64_t segment_number) {
  for (int part = record_.segments_size(); part-- > 0;) {
    if (record_.segments(part).number() == segment_number) RemovePart(part);
  }
}

void VersionEdit::RemovePart(int part) {
  removed_.push_back(record_.segments(part));
  record_.mutable_segments()->DeleteSubrange(part, 1);
  snapshot_.parts.erase(snapshot_.parts.begin() + part);
}

std::shared_ptr<const Version> VersionEdit::Finish() const {
  return std::shared_ptr<const Version>(new Version{snapshot_, record_});
}

}  // namespace farpoint
