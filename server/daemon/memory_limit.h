// How --max-memory is shared out, and kept to, in the whole process.
#pragma once

#include <cstddef>
#include <functional>
#include <thread>

#include "server/index/catalog.h"

namespace farpoint {

// Sets the budget and RocksDB's buffers of a catalog, so that the process stays within `limit`.
void ShareMemory(size_t limit, CatalogOptions& catalog);

// Keeps telling a function how much memory is left under a limit, on a thread of its own.
class HeadroomReporter {
 public:
  HeadroomReporter(size_t limit, std::function<void(size_t bytes)> report);

 private:
  void Run(const std::stop_token& stop);

  const size_t ceiling_;
  const std::function<void(size_t)> report_;
  std::jthread thread_;
};

}  // namespace farpoint
