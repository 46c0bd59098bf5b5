// Carries the errors of errors.h across gRPC, as a google.rpc.ErrorInfo.
#pragma once

#include <grpcpp/support/status.h>

#include "absl/status/status.h"

namespace farpoint {

grpc::Status ToGrpcStatus(const absl::Status& status);
absl::Status FromGrpcStatus(const grpc::Status& status);

}  // namespace farpoint
