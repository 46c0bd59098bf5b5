#pragma once

#include <functional>
#include <memory>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "server/metric/meter.h"

namespace farpoint {

class Tree;
struct PinnedVersion;
struct WriteContext;

// What a handler knows of its caller, whatever the transport.
struct Call {
  StopCheck stop;
  // For a write that comes from a stream rather than a caller: its time and its positions.
  const WriteContext* origin = nullptr;
  // For writes of points that overlap earlier ones of their stream: see Tree::Write().
  std::function<absl::Status()> await_earlier;
  // For a query of a watch: the tree and the version to read, in place of the current ones.
  std::shared_ptr<const Tree> tree;
  const PinnedVersion* pinned = nullptr;
};

// Takes the chunks of a streamed reply, and may block while the caller reads. A call that succeeds
// sends at least one chunk, and marks the last.
template <typename Response>
using Sink = absl::FunctionRef<absl::Status(const Response& chunk, bool last)>;

}  // namespace farpoint
