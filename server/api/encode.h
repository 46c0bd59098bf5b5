// From the index's types to the fields of replies.
#pragma once

#include <cstddef>
#include <string>

#include "base/errors.h"
#include "farpoint/v1/points.pb.h"
#include "farpoint/v1/trees.pb.h"
#include "server/api/call.h"
#include "server/index/tree.h"

namespace farpoint {

// A chunk of a streamed reply ends once it has this many bytes. The limits keep one more row from
// taking it past the 4 MB that a stock client accepts.
inline constexpr size_t kChunkBytes = 1 << 20;

// Each appends one row, and returns at least its size on the wire.
inline size_t AddId(Id id, IdType type, v1::Ids& ids) {
  type == IdType::kUint ? ids.add_uints(UintOf(id)) : ids.add_strings(id.data(), id.size());
  return id.size() + 4;
}
size_t AddPoint(Point point, const Metric& metric, v1::Points& points);
// `tags` gets a column for each of the tree's keys.
size_t AddTags(const Snapshot& snapshot, PointRef point, const storage::TreeRecord& tree,
               google::protobuf::RepeatedPtrField<v1::TagColumn>& tags);

// Streams the rows from `row` to `end` in copies of `blank`, at least one. `add(row, chunk)`
// appends a row and returns its size. Unless they end the reply, more chunks must follow.
template <typename Response>
absl::Status SendRows(size_t row, size_t end, bool ends_reply, const Response& blank,
                      Sink<Response> sink, auto add) {
  while (true) {
    Response chunk = blank;
    for (size_t bytes = 0; row < end && bytes < kChunkBytes; ++row) bytes += add(row, chunk);
    if (row == end) return sink(chunk, ends_reply);
    RETURN_IF_ERROR(sink(chunk, false));
  }
}

// Streams a whole reply of `count` rows.
template <typename Response>
absl::Status SendRows(size_t count, const Response& blank, Sink<Response> sink, auto add) {
  return SendRows(0, count, /*ends_reply=*/true, blank, sink, add);
}

// An id as an error message shows it: 12, or "twelve" with its quotes.
std::string DescribeId(Id id, IdType type);

v1::UpsertPointsResponse EncodeUpsert(const Receipt& receipt);
v1::UpdatePointsResponse EncodeUpdate(const Receipt& receipt);
v1::DeletePointsResponse EncodeDelete(const Receipt& receipt);

v1::Guarantee EncodeGuarantee(double greedy_factor);
// A tree as it is just after its creation.
v1::Tree EncodeNewTree(const std::string& name, const TreeConfig& config);
v1::Tree EncodeTree(const Tree& tree, const PinnedVersion& pinned);

}  // namespace farpoint
