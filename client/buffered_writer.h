#pragma once

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "absl/status/status.h"

namespace farpoint {

class Client;

// The id of a point, for a tree of either id type.
struct PointId {
  // NOLINTBEGIN(google-explicit-constructor): a number or a string stands for itself.
  PointId(std::integral auto number) : value(static_cast<uint64_t>(number)) {}
  PointId(std::string text) : value(std::move(text)) {}
  PointId(const char* text) : value(std::string(text)) {}
  // NOLINTEND(google-explicit-constructor)

  std::variant<uint64_t, std::string> value;
};

struct BufferedWriterOptions {
  // About how much may wait to be stored. Past it, Put() and Delete() block.
  size_t max_bytes = 16 << 20;
  // How long each point lives once it is stored. By default, for ever.
  std::optional<double> ttl_seconds;
};

// Takes single points from any number of threads, and writes them to one tree in batches, from a
// thread of its own. Whatever gathers while one batch is stored makes the next. Writes to one id
// take effect in the order of their calls, each once. Thread-safe.
//
// An error is returned once, by the next call of any method, and a Put() or Delete() that returns
// one has not taken its own point. There are two kinds:
// - INVALID_ARGUMENT: the server refused a point, which the message names. All others are written.
// - Any other: the writer still holds all that is not stored, and tries again after the error is
//   returned. New points that a full server refuses do not hold up changes to other ids.
class BufferedWriter {
 public:
  using Tags = std::map<std::string, std::string>;

  BufferedWriter(const Client& client, std::string tree, const BufferedWriterOptions& options = {});
  BufferedWriter(BufferedWriter&&) noexcept;
  BufferedWriter& operator=(BufferedWriter&&) noexcept;
  // Writes what is left, up to the first failure, of which it cannot tell. So call Flush() first.
  ~BufferedWriter();

  // Each stores a point under `id`, in place of any point and tags that the id had.
  absl::Status Put(PointId id, std::vector<double> coordinates, Tags tags = {});
  absl::Status PutText(PointId id, std::string text, Tags tags = {});
  // Eight bits a byte, the first in the highest place.
  absl::Status PutBits(PointId id, std::string bits, Tags tags = {});
  absl::Status Delete(PointId id);

  // Waits until all that was put or deleted before the call is stored.
  absl::Status Flush();
  // The tree's version after the last batch that was stored, as for a query's `min_version`.
  uint64_t version() const;

 private:
  class Queue;
  std::unique_ptr<Queue> queue_;
};

}  // namespace farpoint
