#pragma once

#include <memory>

namespace farpoint {

// A pointer that does not own `object`, which must outlive it.
template <typename T>
std::shared_ptr<const T> Borrowed(const T& object) {
  return {std::shared_ptr<void>(), &object};
}

}  // namespace farpoint
