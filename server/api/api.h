#pragma once

#include <filesystem>
#include <memory>
#include <string>

#include "farpoint/v1/operations.pb.h"
#include "farpoint/v1/points.pb.h"
#include "farpoint/v1/queries.pb.h"
#include "farpoint/v1/trees.pb.h"
#include "proto/methods.h"
#include "server/api/call.h"
#include "server/api/limits.h"
#include "server/api/write_log.h"
#include "server/index/catalog.h"

namespace farpoint {

struct ApiOptions {
  Limits limits;
  std::filesystem::path backup_dir;  // Empty if backups are off.
  uint32_t backups_kept = 0;
  // Set on a replica, whose handlers append writes to this log instead of applying them.
  WriteLog* log = nullptr;
};

// The handlers of service.proto, apart from any transport. Each validates, delegates and converts.
// Thread-safe.
class Api {
 public:
  Api(Catalog& catalog, ApiOptions options) : catalog_(catalog), options_(std::move(options)) {}

  const Limits& limits() const { return options_.limits; }
  Catalog& catalog() const { return catalog_; }
  WriteLog* log() const { return options_.log; }

  // tree_handlers.cc
  absl::StatusOr<v1::CreateTreeResponse> CreateTree(const Call& call,
                                                    const v1::CreateTreeRequest& request) const;
  absl::StatusOr<v1::GetTreeResponse> GetTree(const Call& call,
                                              const v1::GetTreeRequest& request) const;
  absl::StatusOr<v1::ListTreesResponse> ListTrees(const Call& call,
                                                  const v1::ListTreesRequest& request) const;
  absl::StatusOr<v1::DeleteTreeResponse> DeleteTree(const Call& call,
                                                    const v1::DeleteTreeRequest& request) const;
  absl::StatusOr<v1::CompactTreeResponse> CompactTree(const Call& call,
                                                      const v1::CompactTreeRequest& request) const;
  absl::StatusOr<v1::MergeTreesResponse> MergeTrees(const Call& call,
                                                    const v1::MergeTreesRequest& request) const;
  absl::StatusOr<v1::VerifyTreeResponse> VerifyTree(const Call& call,
                                                    const v1::VerifyTreeRequest& request) const;
  absl::StatusOr<v1::GetServerResponse> GetServer(const Call& call,
                                                  const v1::GetServerRequest& request) const;
  absl::StatusOr<v1::CreateBackupResponse> CreateBackup(
      const Call& call, const v1::CreateBackupRequest& request) const;

  // write_handlers.cc
  //
  // Writes the requests in order, each as a write of its own. Those that are next to one another
  // and name one tree are committed at once.
  Outcomes WritePoints(const Call& call, std::span<const PointRequest> requests) const;
  absl::StatusOr<v1::UpsertPointsResponse> UpsertPoints(
      const Call& call, const v1::UpsertPointsRequest& request) const;
  absl::StatusOr<v1::UpdatePointsResponse> UpdatePoints(
      const Call& call, const v1::UpdatePointsRequest& request) const;
  absl::StatusOr<v1::DeletePointsResponse> DeletePoints(
      const Call& call, const v1::DeletePointsRequest& request) const;

  // point_handlers.cc
  absl::Status GetPoints(const Call& call, const v1::GetPointsRequest& request,
                         Sink<v1::GetPointsResponse> sink) const;
  absl::Status ScanPoints(const Call& call, const v1::ScanPointsRequest& request,
                          Sink<v1::ScanPointsResponse> sink) const;

  // search_handlers.cc
  absl::Status Nearest(const Call& call, const v1::NearestRequest& request,
                       Sink<v1::NearestResponse> sink) const;
  absl::Status Within(const Call& call, const v1::WithinRequest& request,
                      Sink<v1::WithinResponse> sink) const;
  absl::Status Farthest(const Call& call, const v1::FarthestRequest& request,
                        Sink<v1::FarthestResponse> sink) const;
  absl::StatusOr<v1::HausdorffResponse> Hausdorff(const Call& call,
                                                  const v1::HausdorffRequest& request) const;

  // order_handlers.cc
  absl::Status Prefix(const Call& call, const v1::PrefixRequest& request,
                      Sink<v1::PrefixResponse> sink) const;
  absl::Status Net(const Call& call, const v1::NetRequest& request,
                   Sink<v1::NetResponse> sink) const;
  absl::Status KCenter(const Call& call, const v1::KCenterRequest& request,
                       Sink<v1::KCenterResponse> sink) const;
  absl::Status Assign(const Call& call, const v1::AssignRequest& request,
                      Sink<v1::AssignResponse> sink) const;
  absl::Status Coverage(const Call& call, const v1::CoverageRequest& request,
                        Sink<v1::CoverageResponse> sink) const;

 private:
  Catalog& catalog_;
  ApiOptions options_;
};

template <typename Request, typename Response>
using UnaryHandler = absl::StatusOr<Response> (Api::*)(const Call&, const Request&) const;
template <typename Request, typename Response>
using StreamHandler = absl::Status (Api::*)(const Call&, const Request&, Sink<Response>) const;

}  // namespace farpoint
