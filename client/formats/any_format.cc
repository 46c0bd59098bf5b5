// Detects the format of a file, and calls its reader.
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <filesystem>

#include "absl/strings/ascii.h"
#include "client/formats/number.h"
#include "client/formats/readers.h"

namespace farpoint::formats {
namespace {

using namespace std::string_view_literals;

struct Format {
  std::string_view name;  // For --input-format, and as the extension of a file.
  absl::Status (*read)(const Input&);
  bool is_text = true;
  std::string_view magic;  // What every such file begins with.
};

constexpr auto kFormats = std::to_array<Format>({
    {"csv", ReadDelimited},
    {"tsv", ReadDelimited},
    {"xyz", ReadXyz},
    {"lines", ReadLines},
    {"jsonl", ReadJson},
    {"ndjson", ReadJson},
    {"json", ReadJson},
    {"geojson", ReadJson},
    {"npy", ReadNpy, false, "\x93NUMPY"},
    {"fvecs", ReadFvecs, false},
    {"ply", ReadPly, false, "ply\nformat "},
});

// The magic bytes of formats that cannot be read, each with advice for the error message.
constexpr auto kUnsupported = std::to_array<std::pair<std::string_view, std::string_view>>({
    {"PK\3\4", "a zip archive, as .xlsx and .npz files are; save it as CSV or .npy"},
    {"\xD0\xCF\x11\xE0", "an Excel workbook; save it as CSV"},
    {"PAR1\x15", "a Parquet file; save it as CSV or .npy"},
    {"\x28\xB5\x2F\xFD", "packed with zstd; pipe it through zstdcat"},
    {"\xFD"
     "7zXZ",
     "packed with xz; pipe it through xzcat"},
    {"BZh91AY", "packed with bzip2; pipe it through bzcat"},
});

const Format* FindFormat(std::string_view name) {
  const auto* format = std::ranges::find(kFormats, name, &Format::name);
  return format == kFormats.end() ? nullptr : format;
}

std::string ExtensionOf(std::string_view path) {
  std::filesystem::path name = absl::AsciiStrToLower(std::string(path));
  if (name.extension() == ".gz") name = name.stem();
  return name.has_extension() ? name.extension().string().substr(1) : "";
}

// Guesses from the start of a file whether it is JSON. If the points are texts, a bracket alone is
// not enough, because a plain list of words may begin with one.
bool LooksLikeJson(std::string_view start, bool wants_text) {
  start = Trim(start.substr(start.starts_with('\x1E') ? 1 : 0));
  if (start.starts_with('[')) return !wants_text || Trim(start.substr(1)).starts_with('{');
  return start.starts_with('{') && Trim(start.substr(1)).starts_with('"');
}

// Returns the format that --input-format, the magic bytes or the extension gives, in that order of
// precedence, or null if none does.
absl::StatusOr<const Format*> DeclaredFormat(const Input& input, std::string_view path) {
  if (const std::string& name = input.options.input_format; !name.empty()) {
    if (const Format* format = FindFormat(name)) return format;
    std::string known;
    for (const Format& format : kFormats) known += fmt::format(" {}", format.name);
    return BadFile(fmt::format("the --input-format {} is none of{}", Quote(name), known));
  }
  ASSIGN_OR_RETURN(const std::string_view start, input.source.Peek(16));
  for (const Format& format : kFormats) {
    if (!format.magic.empty() && start.starts_with(format.magic)) return &format;
  }
  for (const auto& [magic, advice] : kUnsupported) {
    if (start.starts_with(magic)) return BadFile(fmt::format("it is {}", advice));
  }
  return FindFormat(ExtensionOf(path));
}

}  // namespace

absl::Status ReadAnyFormat(const Input& input, std::string_view path, bool wants_text) {
  ASSIGN_OR_RETURN(const Format* format, DeclaredFormat(input, path));
  if (format != nullptr && !format->is_text) return format->read(input);
  if (input.source.Peek(32).value_or("").starts_with("ply\r\nformat binary")) return ReadPly(input);
  RETURN_IF_ERROR(input.decoder.Prepare(input.source, input.options.encoding));
  ASSIGN_OR_RETURN(const std::string_view start, input.source.Peek(4096));
  if (format != nullptr) return format->read(input);
  if (start.starts_with("ply\nformat ") || start.starts_with("ply\r\nformat "))
    return ReadPly(input);
  if (LooksLikeJson(start.substr(0, 4096), wants_text)) return ReadJson(input);
  if (start.substr(0, 4096).find('\0') != std::string_view::npos)
    return BadFile("it is not text; name its --input-format");
  const ReadOptions& options = input.options;
  const bool names_columns = !options.id_column.empty() || !options.columns.empty() ||
                             !options.tag_columns.empty() || options.delimiter != 0;
  const bool is_export = start.starts_with("id,text") && start.find_first_of(",\r\n", 3) == 7;
  return wants_text && !names_columns && !is_export ? ReadLines(input) : ReadDelimited(input);
}

}  // namespace farpoint::formats
