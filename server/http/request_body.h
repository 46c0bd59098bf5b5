#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "server/api/gate.h"

namespace farpoint {

// Gathers the body of a request, within --max-message-size and the memory budget.
class RequestBody {
 public:
  // `gate` must outlive it.
  RequestBody(const Gate& gate, size_t limit) : gate_(gate), limit_(limit) {}

  // After an error it is empty, and must not be used again.
  absl::Status Append(std::string_view bytes);
  // Undoes a Content-Encoding: gzip, deflate or br. Any other leaves the body as it is.
  absl::Status Decode(std::string_view encoding);

  std::string_view text() const { return {bytes_.data(), bytes_.size()}; }

 private:
  absl::Status MakeRoom(size_t size);
  absl::Status AppendInflated(std::string_view packed);
  absl::Status AppendBrotli(std::string_view packed);

  const Gate& gate_;
  const size_t limit_;
  std::vector<char> bytes_;
  Reservation memory_;
};

}  // namespace farpoint
