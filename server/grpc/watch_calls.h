#pragma once

#include "server/api/worker_pool.h"
#include "server/grpc/async_service.h"
#include "server/grpc/event_loop.h"

namespace farpoint {

// Serves Watch until the server shuts down. The arguments must outlive `loop`, whose end waits for
// the calls.
void ServeWatches(Gate& gate, WorkerPool& workers, AsyncService& service, EventLoop& loop);

}  // namespace farpoint
