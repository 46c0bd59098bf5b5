// The services of the gRPC port. Their arguments must outlive them.
#pragma once

#include <grpcpp/impl/codegen/service_type.h>

#include <memory>
#include <vector>

#include "server/rpc/gate.h"
#include "server/rpc/stall_watch.h"

namespace farpoint {

std::unique_ptr<grpc::Service> NewFarpointService(Gate& gate, StallWatch& stalls);

// Says SERVING while the gate is open, and needs no key. gRPC's own would say it from the start.
std::unique_ptr<grpc::Service> NewHealthService(const Gate& gate);

// One for each version of the reflection protocol. gRPC's own could not ask for a key.
std::vector<std::unique_ptr<grpc::Service>> NewReflectionServices(Gate& gate);

}  // namespace farpoint
