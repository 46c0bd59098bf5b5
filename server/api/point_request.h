#pragma once

#include <string>
#include <variant>
#include <vector>

#include "farpoint/v1/points.pb.h"
#include "server/index/write_context.h"

namespace farpoint {

// An upsert or a delete, as one of several that are written together. It owns nothing.
struct PointRequest {
  std::variant<const v1::UpsertPointsRequest*, const v1::DeletePointsRequest*> message;
  // Whether it is skipped if the request before it fails, as the batches of a stream are.
  bool follows = false;
  // For a write that comes from NATS rather than a caller: its time and its positions.
  const WriteContext* origin = nullptr;

  bool is_delete() const { return std::holds_alternative<const v1::DeletePointsRequest*>(message); }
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
