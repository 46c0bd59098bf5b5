#pragma once

#include <array>
#include <cstdint>
#include <string_view>
#include <vector>

#include "absl/status/status.h"

namespace farpoint {

enum class Permission : uint8_t { kNone, kRead, kWrite };

// The server's API keys. It keeps only their digests, and no error quotes a key.
class Keyring {
 public:
  absl::Status Add(std::string_view key, Permission permission);
  // Adds the keys of a file's text: "read-only KEY" or "read-write KEY" on each line. Empty lines
  // and those that start with '#' are skipped.
  absl::Status AddLines(std::string_view text);

  bool empty() const { return keys_.empty(); }

  // What the value of an "authorization" header allows: everything, if there are no keys. Keys are
  // compared in constant time.
  Permission PermissionOf(std::string_view authorization) const;

 private:
  using Digest = std::array<unsigned char, 32>;
  struct Key {
    Digest digest;
    Permission permission;
  };

  static Digest DigestOf(std::string_view key);

  std::vector<Key> keys_;
};

}  // namespace farpoint
