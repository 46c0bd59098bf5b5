#include "server/daemon/memory_limit.h"

#include <algorithm>
#include <chrono>
#include <condition_variable>
#include <mutex>

#include "server/daemon/allocator.h"
#include "server/daemon/machine.h"

namespace farpoint {
namespace {

constexpr size_t kMebibyte = 1 << 20;
// The least that the whole process can keep to. A lower limit bounds only the budget.
constexpr size_t kLeastCeiling = 256 * kMebibyte;
// The code, the libraries and the threads of an idle server.
constexpr size_t kProgramBytes = 48 * kMebibyte;
// The blocks that RocksDB's flushes and compactions read and write.
constexpr size_t kCompactionBytes = 16 * kMebibyte;
// Requests may always take this much while they arrive.
constexpr size_t kLeastHeadroom = 16 * kMebibyte;

size_t MeasureResident(bool trims) {
  if (trims) TrimHeap();
  return kHasJemalloc ? ResidentBytes() : 0;
}

}  // namespace

void ShareMemory(size_t limit, CatalogOptions& catalog) {
  size_t& write_buffer = catalog.store.write_buffer_bytes;
  write_buffer = std::clamp(limit / 64, 4 * kMebibyte, write_buffer);
  const size_t ceiling = std::max(limit, kLeastCeiling);
  const size_t room = std::min(
      limit, ceiling - kProgramBytes - 2 * write_buffer - kCompactionBytes - kLeastHeadroom);
  const size_t allowed = ceiling - kLeastHeadroom - room;
  catalog.memory = {limit, room, [allowed](bool trims) {
                      return std::max(MeasureResident(trims), allowed) - allowed;
                    }};
}

HeadroomReporter::HeadroomReporter(size_t limit, std::function<void(size_t)> report)
    : ceiling_(std::max(limit, kLeastCeiling)),
      report_(std::move(report)),
      thread_([this](const std::stop_token& stop) { Run(stop); }) {}

void HeadroomReporter::Run(const std::stop_token& stop) {
  // It looks again before the headroom could be used up at this pace.
  constexpr size_t kBytesPerMillisecond = 8 * kMebibyte;
  std::mutex mutex;
  std::condition_variable_any never;
  for (std::unique_lock lock(mutex); !stop.stop_requested();) {
    size_t resident = MeasureResident(/*trims=*/false);
    if (resident > ceiling_ / 4 * 3) resident = MeasureResident(/*trims=*/true);
    const size_t headroom = ceiling_ - std::min(resident, ceiling_ - kLeastHeadroom);
    report_(headroom);
    const std::chrono::milliseconds pause(
        std::clamp<size_t>(headroom / kBytesPerMillisecond, 5, 1000));
    never.wait_for(lock, stop, pause, [] { return false; });
  }
}

}  // namespace farpoint
