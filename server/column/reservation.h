#pragma once

#include <atomic>
#include <cstddef>
#include <memory>
#include <utility>

namespace farpoint {

// Adds bytes to a counter, which must outlive it, until it is destroyed.
class Reservation {
 public:
  Reservation() = default;
  Reservation(std::atomic<size_t>& counter, size_t bytes) : counter_(&counter), bytes_(bytes) {
    counter += bytes;
  }
  Reservation(Reservation&& other) noexcept { *this = std::move(other); }
  Reservation& operator=(Reservation&& other) noexcept {
    std::swap(counter_, other.counter_);
    std::swap(bytes_, other.bytes_);
    return *this;
  }
  ~Reservation() {
    if (counter_ != nullptr) *counter_ -= bytes_;
  }

 private:
  std::atomic<size_t>* counter_ = nullptr;
  size_t bytes_ = 0;
};

// Keeps `reservation` for as long as any copy of the returned pointer lives.
template <typename Held>
std::shared_ptr<Held> Counted(std::shared_ptr<Held> held, Reservation reservation) {
  const auto owner = std::make_shared<std::pair<Reservation, std::shared_ptr<Held>>>(
      std::move(reservation), std::move(held));
  return {owner, owner->second.get()};
}

}  // namespace farpoint
