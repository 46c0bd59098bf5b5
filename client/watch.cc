// Client::Watch(), which makes one history of the streams that it takes.
#include <set>
#include <string>
#include <tuple>
#include <utility>

#include "client/connection.h"
#include "proto/api_level.h"
#include "proto/chunks.h"

namespace farpoint {

namespace {

// Appends the values of one row, in a column that has as many for each of `rows` rows.
void CopyCells(const auto& column, int row, int rows, auto& copy) {
  const int width = column.size() / rows;
  copy.Add(column.begin() + row * width, column.begin() + (row + 1) * width);
}

void CopyRow(const v1::Neighbors& from, int row, v1::Neighbors& to) {
  const int rows = from.queries_size();
  to.add_queries(from.queries(row));
  to.add_distances(from.distances(row));
  CopyCells(from.ids().uints(), row, rows, *to.mutable_ids()->mutable_uints());
  CopyCells(from.ids().strings(), row, rows, *to.mutable_ids()->mutable_strings());
  for (int tag = 0; tag < from.tags_size(); ++tag) {
    if (tag == to.tags_size()) to.add_tags()->set_key(from.tags(tag).key());
    to.mutable_tags(tag)->add_values(from.tags(tag).values(row));
  }
  if (!from.has_points()) return;
  const v1::Points& points = from.points();
  v1::Points& copy = *to.mutable_points();
  copy.set_dimension(points.dimension());
  CopyCells(points.coordinates(), row, rows, *copy.mutable_coordinates());
  CopyCells(points.coordinates_f32(), row, rows, *copy.mutable_coordinates_f32());
  CopyCells(points.bit_strings(), row, rows, *copy.mutable_bit_strings());
  CopyCells(points.texts(), row, rows, *copy.mutable_texts());
}

// The answer as the caller knows it.
class KnownAnswer {
 public:
  // Takes in a change. If it is the first of a stream, and so the whole answer, it becomes the
  // difference from what was known. Returns whether the caller must see it.
  bool Take(v1::WatchResponse& change, bool is_whole) {
    const bool is_first = !std::exchange(has_begun_, true);
    if (change.answer_case() != v1::WatchResponse::ANSWER_NOT_SET) {
      const std::string before = std::exchange(order_, OrderOf(change));
      return is_first || order_ != before;
    }
    if (is_whole && !is_first) Subtract(change);
    for (int row = 0; row < change.left().queries_size(); ++row)
      members_.erase(MemberAt(change.left(), row));
    for (int row = 0; row < change.entered().queries_size(); ++row)
      members_.insert(MemberAt(change.entered(), row));
    return is_first || change.entered().queries_size() + change.left().queries_size() > 0;
  }

 private:
  using Member = std::tuple<uint32_t, uint64_t, std::string>;  // A fence, and one kind of id.

  static Member MemberAt(const v1::Neighbors& rows, int row) {
    if (rows.ids().uints().empty()) return {rows.queries(row), 0, rows.ids().strings(row)};
    return {rows.queries(row), rows.ids().uints(row), ""};
  }

  static std::string OrderOf(v1::WatchResponse change) {
    change.clear_version();
    if (change.has_prefix()) change.mutable_prefix()->clear_version();
    if (change.has_net()) change.mutable_net()->clear_version();
    if (change.has_kcenter()) change.mutable_kcenter()->clear_version();
    return change.SerializeAsString();
  }

  void Subtract(v1::WatchResponse& whole) const {
    const v1::Neighbors all = std::exchange(*whole.mutable_entered(), {});
    std::set<Member> gone = members_;
    for (int row = 0; row < all.queries_size(); ++row) {
      if (gone.erase(MemberAt(all, row)) == 0) CopyRow(all, row, *whole.mutable_entered());
    }
    for (const auto& [fence, number, text] : gone) {
      whole.mutable_left()->add_queries(fence);
      v1::Ids& ids = *whole.mutable_left()->mutable_ids();
      text.empty() ? ids.add_uints(number) : ids.add_strings(text);
    }
  }

  bool has_begun_ = false;
  std::set<Member> members_;
  std::string order_;
};

void JoinTagsOf(v1::WatchResponse& change) {
  if (change.has_entered()) JoinTags(*change.mutable_entered());
  if (change.has_prefix()) JoinTags(*change.mutable_prefix());
  if (change.has_net()) JoinTags(*change.mutable_net());
  if (change.has_kcenter()) JoinTags(*change.mutable_kcenter());
}

void SetMinVersion(uint64_t version, v1::WatchRequest& request) {
  if (request.has_within()) request.mutable_within()->set_min_version(version);
  if (request.has_prefix()) request.mutable_prefix()->set_min_version(version);
  if (request.has_net()) request.mutable_net()->set_min_version(version);
  if (request.has_kcenter()) request.mutable_kcenter()->set_min_version(version);
}

// Reads the chunks of one change. Returns false if the stream ends first.
bool ReadChange(grpc::ClientReader<v1::WatchResponse>& reader, v1::WatchResponse& change) {
  if (!reader.Read(&change)) return false;
  for (v1::WatchResponse chunk; change.partial(); change.set_partial(chunk.partial())) {
    if (!reader.Read(&chunk)) return false;
    change.MergeFrom(chunk);
  }
  JoinTagsOf(change);
  return true;
}

}  // namespace

absl::Status Client::Watch(const v1::WatchRequest& request,
                           const OnChunk<v1::WatchResponse>& on_change,
                           const std::stop_token& stop) const {
  v1::WatchRequest resumed = request;
  KnownAnswer known;
  Attempts attempts(*connection_, std::nullopt);
  absl::Status callback_status;
  const auto follow = [&] {
    if (grpc::Status level = attempts.Require(ApiLevelOf(request)); !level.ok()) return level;
    const std::unique_ptr<grpc::ClientContext> context = attempts.NewContext();
    const std::stop_callback cancel(stop, [&] { context->TryCancel(); });
    const auto reader = attempts.stub().Watch(context.get(), resumed);
    v1::WatchResponse change;
    for (bool is_whole = true; ReadChange(*reader, change); is_whole = false) {
      if (!callback_status.ok() || stop.stop_requested()) continue;
      attempts.Succeeded();
      SetMinVersion(change.version(), resumed);
      if (known.Take(change, is_whole)) callback_status = on_change(change);
      if (!callback_status.ok()) context->TryCancel();
    }
    return reader->Finish();
  };
  while (true) {
    const grpc::Status outcome = follow();
    if (!callback_status.ok() || stop.stop_requested()) return callback_status;
    if (!attempts.Retry(outcome)) return attempts.status();
  }
}

}  // namespace farpoint
