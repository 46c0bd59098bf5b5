// XXH3, which guards all that is stored.
#pragma once

#include <cstdint>
#include <memory>
#include <string_view>

struct XXH3_state_s;

namespace farpoint::storage {

uint64_t HashOf(std::string_view bytes, uint64_t seed = 0);

// HashOf() the bytes so far, however they were cut into pieces.
class RunningHash {
 public:
  RunningHash();

  void Add(std::string_view bytes);
  uint64_t size() const { return size_; }
  uint64_t value() const;

 private:
  std::unique_ptr<XXH3_state_s, void (*)(XXH3_state_s*)> state_;
  uint64_t size_ = 0;
};

}  // namespace farpoint::storage
