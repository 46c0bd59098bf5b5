#pragma once

#include <memory>
#include <string>

namespace farpoint {

// The id of a write that its caller gave none. It holds one of this process's slots, as
// base/request_slots.h describes, until it is destroyed. Keep it for as long as the write may be
// sent again. Thread-safe.
class RequestId {
 public:
  RequestId();

  std::string text() const;

 private:
  struct Slot;
  struct Pool;

  std::unique_ptr<Slot, void (*)(Slot*)> slot_;
};

}  // namespace farpoint
