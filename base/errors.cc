#include "base/errors.h"

#include <fmt/core.h>

#include "absl/strings/cord.h"
#include "absl/strings/escaping.h"
#include "absl/strings/strip.h"

namespace farpoint {
namespace {

constexpr char kReasonKey[] = "farpoint/reason";
constexpr char kMetadataPrefix[] = "farpoint/metadata/";

void AddMetadata(const ErrorMetadata& metadata, absl::Status& status) {
  for (const auto& [key, value] : metadata) {
    status.SetPayload(kMetadataPrefix + key, absl::Cord(value));
  }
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
  const std::string shown(text.substr(0, most_bytes));
  return fmt::format("\"{}\"{}", absl::CHexEscape(shown), text.size() > most_bytes ? "..." : "");
}

}  // namespace farpoint
