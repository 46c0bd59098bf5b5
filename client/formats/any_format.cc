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

struct Format {
  std::string_view name;  // For --input-format, and as the extension of a file.
  absl::Status (*read)(const Input&);
  bool is_text = true;
  std::string_view magic;  // What every such file begins with.
};

template <char kKind, size_t kSize>
absl::Status ReadVecsOf(const Input& input) {
  return ReadVecs(input, {kKind, kSize});
}
template <char kKind, size_t kSize>
absl::Status ReadBinOf(const Input& input) {
  return ReadBin(input, {kKind, kSize});
}

constexpr auto kFormats = std::to_array<Format>({
    {"csv", ReadDelimited},
    {"tsv", ReadDelimited},
    {"xyz", ReadXyz},
    {"pts", ReadPts},
    {"vec", ReadWordVectors},
    {"fps", ReadFps},
    {"lines", ReadLines},
    {"jsonl", ReadJson},
    {"ndjson", ReadJson},
    {"json", ReadJson},
    {"geojson", ReadJson},
    {"npy", ReadNpy, false, "\x93NUMPY"},
    {"fvecs", ReadVecsOf<'f', 4>, false},
    {"ivecs", ReadVecsOf<'i', 4>, false},
    {"bvecs", ReadVecsOf<'u', 1>, false},
    {"fbin", ReadBinOf<'f', 4>, false},
    {"u8bin", ReadBinOf<'u', 1>, false},
    {"i8bin", ReadBinOf<'i', 1>, false},
    {"ply", ReadPly, false, "ply\nformat "},
    {"pcd", ReadPcd, false, "# .PCD v"},
    {"las", ReadLas, false, "LASF"},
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
  ASSIGN_OR_RETURN(const std::string_view start, input.source.Peek(32));
  for (const Format& format : kFormats) {
    if (!format.magic.empty() && start.starts_with(format.magic) &&
        (format.name != "las" || start.find('\0') != std::string_view::npos))
      return &format;
  }
  const std::string extension = ExtensionOf(path);
  RETURN_IF_ERROR(CheckNotForeign(start, extension, /*is_decoded=*/false));
  if (extension == "laz") return FindFormat("las");
  // Plain tables go by the name .vec too.
  return extension == "vec" ? nullptr : FindFormat(extension);
}

bool NamesColumns(const ReadOptions& options) {
  return !options.id_column.empty() || !options.columns.empty() || !options.tag_columns.empty() ||
         options.delimiter != 0;
}

// The reader of a text that has no known extension, if its start shows one.
auto ReaderOfText(std::string_view start, std::string_view path, const ReadOptions& options,
                  bool wants_text) -> absl::Status (*)(const Input&) {
  const std::string lower = absl::AsciiStrToLower(std::string(start.substr(0, 4096)));
  if (lower.starts_with("ply\nformat ") || lower.starts_with("ply\r\nformat ")) return ReadPly;
  if (LooksLikeJson(lower, wants_text)) return ReadJson;
  if (lower.starts_with("#fps1")) return ReadFps;
  if ((lower.starts_with("version ") || lower.starts_with("# .pcd")) &&
      lower.find("\nfields ") != std::string::npos)
    return ReadPcd;
  const bool may_be_vectors = !wants_text && !options.header && !NamesColumns(options);
  const std::string extension = ExtensionOf(path);
  const bool has_extension = extension == "vec" || extension == "emb" || extension == "emd";
  return may_be_vectors && LooksLikeWordVectors(start, has_extension) ? ReadWordVectors : nullptr;
}

}  // namespace

absl::Status ReadAnyFormat(const Input& input, std::string_view path, bool wants_text) {
  ASSIGN_OR_RETURN(const Format* format, DeclaredFormat(input, path));
  if (format != nullptr && !format->is_text) return format->read(input);
  if (input.source.Peek(32).value_or("").starts_with("ply\r\nformat binary")) return ReadPly(input);
  RETURN_IF_ERROR(input.decoder.Prepare(input.source, input.options.encoding));
  ASSIGN_OR_RETURN(const std::string_view start, input.source.Peek(1 << 17));
  if (format != nullptr) return format->read(input);
  if (const auto read = ReaderOfText(start, path, input.options, wants_text)) return read(input);
  if (!wants_text) RETURN_IF_ERROR(CheckNotForeign(start.substr(0, 4096), "", /*is_decoded=*/true));
  if (start.substr(0, 4096).find('\0') != std::string_view::npos)
    return BadFile("it is not text; name its --input-format");
  const bool is_export = start.starts_with("id,text") && start.find_first_of(",\r\n", 3) == 7;
  return wants_text && !NamesColumns(input.options) && !is_export ? ReadLines(input)
                                                                  : ReadDelimited(input);
}

}  // namespace farpoint::formats
