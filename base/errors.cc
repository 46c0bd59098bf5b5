#include "base/errors.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <bit>

#include "absl/strings/cord.h"
#include "absl/strings/escaping.h"
#include "absl/strings/strip.h"
#include "base/characters.h"

namespace farpoint {
namespace {

constexpr char kReasonKey[] = "farpoint/reason";
constexpr char kMetadataPrefix[] = "farpoint/metadata/";

void AddMetadata(const ErrorMetadata& metadata, absl::Status& status) {
  for (const auto& [key, value] : metadata) {
    status.SetPayload(kMetadataPrefix + key, absl::Cord(value));
  }
}

// The length of the character beyond ASCII that `text` begins with. 0 if that is not valid UTF-8,
// or could steer a terminal.
size_t PrintableLength(std::string_view text) {
  constexpr std::array<int32_t, 5> kLeast{0, 0, 0x80, 0x800, 0x10000};
  const size_t length = std::countl_one(static_cast<uint8_t>(text[0]));
  if (length < 2 || length > 4 || length > text.size()) return 0;
  int32_t code = text[0] & (0x7F >> length);
  for (const char byte : text.substr(1, length - 1)) {
    if ((byte & 0xC0) != 0x80) return 0;
    code = code << 6 | (byte & 0x3F);
  }
  const bool is_valid = code >= kLeast[length] && code <= 0x10FFFF && (code >> 11) != 0x1B;
  return is_valid && !IsControl(code) ? length : 0;
}

}  // namespace

absl::Status Error(const Reason& reason, std::string_view message, const ErrorMetadata& metadata) {
  absl::Status status(reason.code, std::string(message));
  status.SetPayload(kReasonKey,
                    absl::Cord(absl::string_view(reason.name.data(), reason.name.size())));
  AddMetadata(metadata, status);
  return status;
}

absl::Status InvalidField(std::string_view field, std::string_view value,
                          std::string_view expectation) {
  return Error(kInvalidField, fmt::format("{} is {}; {}", field, value, expectation),
               {{"field", std::string(field)}, {"value", std::string(value)}});
}

absl::Status Annotate(const absl::Status& status, std::string_view context,
                      const ErrorMetadata& metadata) {
  absl::Status annotated(status.code(), fmt::format("{}: {}", context, MessageOf(status)));
  status.ForEachPayload(
      [&](absl::string_view key, const absl::Cord& value) { annotated.SetPayload(key, value); });
  AddMetadata(metadata, annotated);
  return annotated;
}

std::string MessageOf(const absl::Status& status) { return std::string(status.message()); }

std::string ReasonOf(const absl::Status& status) {
  return std::string(status.GetPayload(kReasonKey).value_or(absl::Cord()));
}

ErrorMetadata MetadataOf(const absl::Status& status) {
  ErrorMetadata metadata;
  status.ForEachPayload([&](absl::string_view key, const absl::Cord& value) {
    if (absl::ConsumePrefix(&key, kMetadataPrefix)) metadata[std::string(key)] = std::string(value);
  });
  return metadata;
}

std::string Quote(std::string_view text, size_t most_bytes) {
  std::string shown;
  size_t at = 0;
  while (at < std::min(text.size(), most_bytes)) {
    const size_t length = text[at] == '\'' ? 1 : PrintableLength(text.substr(at));
    shown += length > 0 ? text.substr(at, length) : absl::CHexEscape({&text[at], 1});
    at += std::max<size_t>(length, 1);
  }
  return fmt::format("\"{}\"{}", shown, at < text.size() ? "..." : "");
}

}  // namespace farpoint
