#pragma once

#include "server/grpc/async_service.h"
#include "server/grpc/event_loop.h"
#include "server/grpc/watchdog.h"

namespace farpoint {

// Starts to serve StreamUpsertPoints, with a permit and a thread for each call only while it has
// batches to write. The batches that have arrived are committed as one group, and a large one is
// built while the one before it is stored.
//
// The end of `loop` waits for the calls. The other arguments must outlive it.
void ServeUpsertStreams(Gate& gate, Watchdog& watchdog, AsyncService& service, EventLoop& loop);

}  // namespace farpoint
