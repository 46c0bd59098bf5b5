#include "server/api/keyring.h"

#include <fmt/core.h>
#include <openssl/crypto.h>
#include <openssl/sha.h>

#include <algorithm>
#include <string>

#include "absl/strings/ascii.h"
#include "absl/strings/str_split.h"
#include "base/errors.h"

namespace farpoint {

Keyring::Digest Keyring::DigestOf(std::string_view key) {
  Digest digest{};
  SHA256(reinterpret_cast<const unsigned char*>(key.data()), key.size(), digest.data());
  return digest;
}

absl::Status Keyring::Add(std::string_view key, Permission permission) {
  constexpr size_t kMinLength = 16;
  if (key.size() < kMinLength || !std::ranges::all_of(key, absl::ascii_isgraph)) {
    return Error(
        kInvalidField,
        fmt::format(
            "a key is {} or more visible ASCII characters; `openssl rand -hex 32` makes a good one",
            kMinLength));
  }
  keys_.push_back({DigestOf(key), permission});
  return absl::OkStatus();
}

absl::Status Keyring::AddLines(std::string_view text) {
  int number = 0;
  const size_t before = keys_.size();
  for (const absl::string_view line : absl::StrSplit(std::string(text), '\n')) {
    ++number;
    const std::vector<std::string> words =
        absl::StrSplit(line, absl::ByAnyChar(" \t\r"), absl::SkipEmpty());
    if (words.empty() || words[0].starts_with('#')) continue;
    const absl::Status status =
        words.size() == 2 && (words[0] == "read-only" || words[0] == "read-write")
            ? Add(words[1], words[0] == "read-only" ? Permission::kRead : Permission::kWrite)
            : Error(kInvalidField, "write \"read-only KEY\" or \"read-write KEY\"");
    if (!status.ok()) return Annotate(status, fmt::format("line {}", number));
  }
  return keys_.size() > before ? absl::OkStatus() : Error(kInvalidField, "it holds no key");
}

Permission Keyring::PermissionOf(std::string_view authorization) const {
  if (keys_.empty()) return Permission::kWrite;
  constexpr std::string_view kScheme = "bearer ";
  if (absl::AsciiStrToLower(std::string(authorization.substr(0, kScheme.size()))) != kScheme)
    return Permission::kNone;
  const Digest offered = DigestOf(authorization.substr(kScheme.size()));
  Permission best = Permission::kNone;
  for (const Key& key : keys_) {
    const bool matches = CRYPTO_memcmp(key.digest.data(), offered.data(), offered.size()) == 0;
    best = std::max(best, matches ? key.permission : Permission::kNone);
  }
  return best;
}

}  // namespace farpoint
