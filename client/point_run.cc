#include "client/point_run.h"

#include <algorithm>
#include <iterator>

#include "base/errors.h"

namespace farpoint {

namespace {

template <typename Request>
Request RequestFor(PointRun& run, const std::string& tree) {
  Request request;
  request.set_tree(tree);
  if constexpr (requires { request.request_id(); })
    request.set_request_id((run.request_id ? *run.request_id : run.request_id.emplace()).text());
  for (const PointChange& change : run.changes) {
    if (const auto* number = std::get_if<uint64_t>(&change.id.value)) {
      request.mutable_ids()->add_uints(*number);
    } else {
      request.mutable_ids()->add_strings(std::get<std::string>(change.id.value));
    }
  }
  return request;
}

void AddPointsAndTags(const std::vector<PointChange>& changes, v1::UpsertPointsRequest& request) {
  v1::Points& points = *request.mutable_points();
  points.set_dimension(changes[0].coordinates.size());
  std::map<std::string, std::vector<std::string>> tags;
  for (size_t row = 0; row < changes.size(); ++row) {
    const PointChange& change = changes[row];
    points.mutable_coordinates()->Add(change.coordinates.begin(), change.coordinates.end());
    if (change.kind == PointChange::Kind::kText) points.add_texts(change.bytes);
    if (change.kind == PointChange::Kind::kBits) points.add_bit_strings(change.bytes);
    for (const auto& [key, value] : change.tags)
      tags.try_emplace(key, changes.size()).first->second[row] = value;
  }
  for (const auto& [key, values] : tags) *request.add_tags() = MakeTag(key, values);
}

// A server fails with INTERNAL on a request that it cannot parse. Here only bad text makes one.
absl::StatusOr<uint64_t> VersionOf(const auto& reply, auto& request) {
  if (reply.ok()) return reply->version();
  if (absl::IsInternal(reply.status()) && !request.ParseFromString(request.SerializeAsString()))
    return Error(kInvalidField, "an id, a text or a tag must be valid UTF-8");
  return reply.status();
}

}  // namespace

size_t PointChange::Bytes() const {
  constexpr size_t kBytesPerTag = 100;
  size_t size = sizeof(PointChange) + coordinates.size() * sizeof(double) + bytes.size();
  if (const auto* text = std::get_if<std::string>(&id.value)) size += text->size();
  for (const auto& [key, value] : tags) size += kBytesPerTag + key.size() + value.size();
  return size;
}

std::vector<PointChange> PointRun::TakeNew(const Client& client, const std::string& tree) {
  if (changes[0].kind == PointChange::Kind::kDelete) return {};
  const auto reply = client.GetPoints(RequestFor<v1::GetPointsRequest>(*this, tree));
  if (!reply.ok()) return {};
  std::unordered_set<decltype(PointId::value)> stored(reply->ids().uints().begin(),
                                                      reply->ids().uints().end());
  stored.insert(reply->ids().strings().begin(), reply->ids().strings().end());
  const auto lacking = std::ranges::stable_partition(
      changes, [&](const PointChange& change) { return stored.contains(change.id.value); });
  std::vector<PointChange> taken(std::make_move_iterator(lacking.begin()),
                                 std::make_move_iterator(lacking.end()));
  changes.erase(lacking.begin(), lacking.end());
  if (!taken.empty()) request_id.reset();
  return taken;
}

absl::StatusOr<uint64_t> PointRun::Send(const Client& client, const std::string& tree,
                                        std::optional<double> ttl_seconds) {
  if (changes[0].kind == PointChange::Kind::kDelete) {
    auto request = RequestFor<v1::DeletePointsRequest>(*this, tree);
    return VersionOf(client.DeletePoints(request), request);
  }
  auto request = RequestFor<v1::UpsertPointsRequest>(*this, tree);
  AddPointsAndTags(changes, request);
  if (ttl_seconds) request.add_ttl_seconds(*ttl_seconds);
  return VersionOf(client.UpsertPoints(request), request);
}

}  // namespace farpoint
