#include "client/formats/encoding.h"

#include <fmt/core.h>
#include <iconv.h>
#include <utf8proc.h>

#include <algorithm>
#include <cerrno>
#include <utility>

#include "client/formats/problem.h"

namespace farpoint::formats {

class Converter {
 public:
  explicit Converter(const std::string& encoding)
      : handle_(iconv_open("UTF-8", encoding.c_str())) {}
  Converter(const Converter&) = delete;
  Converter& operator=(const Converter&) = delete;
  ~Converter() {
    if (ok()) iconv_close(handle_);
  }

  bool ok() const { return reinterpret_cast<intptr_t>(handle_) != -1; }

  // Converts up to the first byte that is invalid or starts an incomplete character. Returns the
  // number of bytes converted.
  size_t Append(std::string_view text, std::string& converted) {
    const size_t before = converted.size();
    converted.resize(before + 4 * text.size() + 4);
    char* in = const_cast<char*>(text.data());  // iconv does not write to it.
    char* out = &converted[before];
    size_t in_left = text.size();
    size_t out_left = converted.size() - before;
    iconv(handle_, &in, &in_left, &out, &out_left);
    converted.resize(converted.size() - out_left);
    return text.size() - in_left;
  }

 private:
  iconv_t handle_;
};

namespace {

using namespace std::string_view_literals;

constexpr std::string_view kUtf8Bom = "\xEF\xBB\xBF";

bool IsHigh(char byte) { return static_cast<unsigned char>(byte) >= 0x80; }

bool IsAscii(std::string_view text) { return std::ranges::none_of(text, IsHigh); }

// Whether text is plausible as Windows-1252: it has no run of four non-ASCII bytes. Western words
// have scattered accents, while other scripts have long runs of such bytes.
bool LooksWestern(std::string_view text) {
  return std::ranges::search_n(text, 4, true, {}, IsHigh).empty();
}

// Detects UTF-16 or UTF-32 by a byte-order mark, or UTF-16 by its zero bytes. Returns iconv's name
// for it, or an empty string.
std::string WideEncodingOf(std::string_view start) {
  if (start.starts_with("\xFF\xFE\0\0"sv)) return "UTF-32LE";
  if (start.starts_with("\0\0\xFE\xFF"sv)) return "UTF-32BE";
  if (start.starts_with("\xFF\xFE")) return "UTF-16LE";
  if (start.starts_with("\xFE\xFF")) return "UTF-16BE";
  start = start.substr(0, 4096);
  std::array<size_t, 2> zeros{};
  for (size_t i = 0; i < start.size(); ++i) zeros[i % 2] += start[i] == 0 ? 1 : 0;
  if (zeros[1] > start.size() / 16 && zeros[1] > 8 * zeros[0]) return "UTF-16LE";
  if (zeros[0] > start.size() / 16 && zeros[0] > 8 * zeros[1]) return "UTF-16BE";
  return "";
}

absl::StatusOr<Source> Transcode(Source raw, const std::string& encoding) {
  const auto converter = std::make_shared<Converter>(encoding);
  if (!converter->ok())
    return BadFile(fmt::format("the --encoding {} is unknown; `iconv --list` shows the names",
                               Quote(encoding)));
  return Source([raw = std::move(raw), converter, encoding,
                 offset = size_t{0}](std::string& buffer) mutable -> absl::Status {
    for (const size_t before = buffer.size(); buffer.size() == before;) {
      ASSIGN_OR_RETURN(const std::string_view bytes, raw.Peek(16));
      if (bytes.empty()) break;
      const size_t used = converter->Append(bytes, buffer);
      if (used == 0)
        return BadFile(fmt::format("byte {} is not valid in {}; name the right --encoding",
                                   offset + 1, encoding));
      raw.Skip(used);
      offset += used;
    }
    return absl::OkStatus();
  });
}

}  // namespace

bool IsUtf8(std::string_view text) {
  for (utf8proc_int32_t code_point = 0; !text.empty();) {
    const auto length = utf8proc_iterate(reinterpret_cast<const utf8proc_uint8_t*>(text.data()),
                                         std::ssize(text), &code_point);
    if (length <= 0) return false;
    text.remove_prefix(length);
  }
  return true;
}

TextDecoder::TextDecoder() = default;
TextDecoder::~TextDecoder() = default;

absl::Status TextDecoder::Prepare(Source& source, const std::string& encoding) {
  ASSIGN_OR_RETURN(std::string_view start, source.Peek(4096));
  const std::string chosen = encoding.empty() ? WideEncodingOf(start) : encoding;
  if (!chosen.empty()) {
    ASSIGN_OR_RETURN(source, Transcode(std::move(source), chosen));
    state_ = State::kUtf8;
  }
  while (true) {
    ASSIGN_OR_RETURN(start, source.Peek(kUtf8Bom.size()));
    if (!start.starts_with(kUtf8Bom)) return absl::OkStatus();
    source.Skip(kUtf8Bom.size());
    state_ = State::kUtf8;
  }
}

absl::StatusOr<std::string_view> TextDecoder::Decode(std::string_view text) {
  if (IsAscii(text)) return text;
  const State seen = IsUtf8(text) ? State::kUtf8 : State::kWindows1252;
  if (state_ != State::kAscii && state_ != seen) {
    return BadRow(fmt::format(
        "{} is {}UTF-8, unlike the text before it; mend it, or name the file's --encoding",
        Quote(text), seen == State::kUtf8 ? "" : "not "));
  }
  if (seen == State::kWindows1252) {
    if (!windows_1252_) windows_1252_ = std::make_unique<Converter>("WINDOWS-1252");
    decoded_.clear();
    if (!LooksWestern(text) || !windows_1252_->ok() ||
        windows_1252_->Append(text, decoded_) < text.size()) {
      return BadFile(
          fmt::format("{} is neither UTF-8 nor likely Windows-1252; name the file's --encoding, "
                      "such as WINDOWS-1251 or SHIFT_JIS",
                      Quote(text)));
    }
    text = decoded_;
  }
  state_ = seen;
  return text;
}

}  // namespace farpoint::formats
