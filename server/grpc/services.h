// The services of the gRPC port. Their arguments must outlive them.
#pragma once

#include <grpcpp/impl/codegen/service_type.h>

#include <memory>
#include <vector>

#include "server/api/gate.h"
#include "server/grpc/async_service.h"

namespace farpoint {

std::unique_ptr<AsyncService> NewFarpointService(Gate& gate);

// The standard health service, which needs no key. It says SERVING only while the gate is open,
// whereas gRPC's built-in one says so from the start.
std::unique_ptr<RawService> NewHealthService(const Gate& gate);

// The standard reflection service, once for each version of its protocol. Unlike gRPC's built-in
// one, it asks for a key.
std::vector<std::unique_ptr<grpc::Service>> NewReflectionServices(Gate& gate);

}  // namespace farpoint
