// Reads chemfp's FPS files: after a header of # lines, a fingerprint in hex, a tab and an id.
#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "absl/strings/ascii.h"
#include "client/formats/cell_values.h"
#include "client/formats/number.h"
#include "client/formats/readers.h"

namespace farpoint::formats {
namespace {

// In each byte, the lowest bit comes first. `count` is 0 if the header does not give it.
absl::StatusOr<std::string> BitsOfFingerprint(std::string_view hex, size_t count) {
  std::string bits = BitsOfHex(hex).value_or("");
  if (count == 0) count = bits.size();
  if (bits.empty() || bits.size() != (count + 7) / 8 * 8)
    return BadRow(fmt::format("{} is not {} in hex", Quote(hex),
                              count == 0 ? "bytes" : fmt::format("{} bits", count)));
  for (auto byte = bits.begin(); byte != bits.end(); byte += 8) std::reverse(byte, byte + 8);
  if (bits.find('1', count) != std::string::npos)
    return BadRow(fmt::format("it has a bit set beyond the first {}", count));
  bits.resize(count);
  return bits;
}

}  // namespace

absl::Status ReadFps(const Input& input) {
  constexpr std::string_view kCountKey = "#num_bits=";
  const Schema schema{.names = {"bits", "id"}, .holds_bits = true};
  size_t count = 0;
  while (true) {
    ASSIGN_OR_RETURN(const std::string_view raw, input.source.TakeLine());
    if (raw.empty()) return absl::OkStatus();
    const std::string_view line = Trim(raw);
    if (absl::AsciiStrToLower(std::string(line.substr(0, kCountKey.size()))) == kCountKey) {
      const std::string_view rest = line.substr(kCountKey.size());
      count = std::min<uint64_t>(
          ParsePlainUint(rest.substr(0, rest.find_first_of(",;\t"))).value_or(0), UINT32_MAX);
    }
    if (line.empty() || line.starts_with('#') || line == "\x1A") continue;
    // Whatever ends the fingerprint also ends the id, unless that is a space.
    const size_t end = std::min(line.find_first_of("\t ,;"), line.size());
    const char separator = end < line.size() && line[end] != ' ' ? line[end] : '\t';
    const std::string_view rest = Trim(line.substr(std::min(end + 1, line.size())));
    const absl::StatusOr<std::string> bits = BitsOfFingerprint(line.substr(0, end), count);
    const Place place{input.source.lines_taken()};
    RETURN_IF_ERROR(
        bits.ok() ? input.sink.Add(schema,
                                   std::array{Cell::Text(*bits),
                                              Cell::Text(rest.substr(0, rest.find(separator)))},
                                   place)
                  : input.sink.Reject(bits.status(), place));
  }
}

}  // namespace farpoint::formats
