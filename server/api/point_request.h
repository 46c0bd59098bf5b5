#pragma once

#include <array>
#include <string>
#include <variant>
#include <vector>

#include "farpoint/v1/points.pb.h"
#include "server/index/write_context.h"

namespace farpoint {

// Holds the request of a write of points.
using PointMessage =
    std::variant<v1::UpsertPointsRequest, v1::UpdatePointsRequest, v1::DeletePointsRequest>;

// An empty request for a write of this kind.
inline PointMessage NewPointMessage(Receipt::Kind kind) {
  if (kind == Receipt::KIND_UPSERT) return v1::UpsertPointsRequest();
  if (kind == Receipt::KIND_UPDATE) return v1::UpdatePointsRequest();
  return v1::DeletePointsRequest();
}

// A write of points, as one of several that are written together. It owns nothing.
struct PointRequest {
  std::variant<const v1::UpsertPointsRequest*, const v1::UpdatePointsRequest*,
               const v1::DeletePointsRequest*>
      message;
  // Whether it is skipped if the request before it fails, as the batches of a stream are.
  bool follows = false;
  // For a write that comes from NATS rather than a caller: its time and its positions.
  const WriteContext* origin = nullptr;
  // Whether it is the server's own delete, which takes only those of its ids that are due.
  bool is_expiry = false;

  static PointRequest Of(const PointMessage& held) {
    return std::visit([](const auto& request) { return PointRequest{&request}; }, held);
  }

  Receipt::Kind kind() const {
    constexpr std::array kKinds{Receipt::KIND_UPSERT, Receipt::KIND_UPDATE, Receipt::KIND_DELETE};
    return is_expiry ? Receipt::KIND_EXPIRE : kKinds[message.index()];
  }
  const google::protobuf::Message& proto() const {
    return *std::visit(
        [](const auto* request) -> const google::protobuf::Message* { return request; }, message);
  }
  const std::string& tree() const {
    return *std::visit([](const auto* request) { return &request->tree(); }, message);
  }
  const std::string& request_id() const {
    return *std::visit([](const auto* request) { return &request->request_id(); }, message);
  }
};

// One for each request.
using Outcomes = std::vector<absl::StatusOr<Receipt>>;

}  // namespace farpoint
