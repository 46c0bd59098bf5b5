#include "client/request_id.h"

#include <fmt/core.h>
#include <pthread.h>

#include <atomic>
#include <mutex>
#include <random>
#include <vector>

#include "base/request_slots.h"

namespace farpoint {

struct RequestId::Slot {
  Pool* pool;
  std::string name;
  uint64_t sequence = 0;
};

// The slots that are free. It is never destroyed, since a write may outlive any static.
struct RequestId::Pool {
  // A forked process gets a new one, or its ids would be those of its parent.
  static Pool& OfThisProcess() {
    static std::atomic<Pool*> current = [] {
      pthread_atfork(nullptr, nullptr, [] { current = new Pool; });
      return new Pool;
    }();
    return *current;
  }

  std::mutex mutex;
  std::vector<Slot*> free;  // Guarded by mutex.
};

RequestId::RequestId()
    : slot_(nullptr, [](Slot* slot) {
        const std::lock_guard lock(slot->pool->mutex);
        slot->pool->free.push_back(slot);
      }) {
  Pool& pool = Pool::OfThisProcess();
  if (const std::lock_guard lock(pool.mutex); !pool.free.empty()) {
    slot_.reset(pool.free.back());
    pool.free.pop_back();
  } else {
    std::random_device random;
    slot_.reset(new Slot{&pool, fmt::format("{}{:08x}{:08x}{:08x}/", kRequestSlotPrefix, random(),
                                            random(), random())});
  }
  ++slot_->sequence;
}

std::string RequestId::text() const { return slot_->name + std::to_string(slot_->sequence); }

}  // namespace farpoint
