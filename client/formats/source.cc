#include "client/formats/source.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

#include <algorithm>
#include <cerrno>
#include <system_error>
#include <utility>

#include "client/formats/problem.h"

namespace farpoint::formats {
namespace {

constexpr unsigned kBlockBytes = 1 << 17;

absl::Status SystemError(int number) {
  return BadFile("cannot read it: " + std::generic_category().message(number));
}

absl::Status ReadBlock(gzFile file, std::string& buffer) {
  const size_t before = buffer.size();
  buffer.resize(before + kBlockBytes);
  const int count = gzread(file, &buffer[before], kBlockBytes);
  buffer.resize(before + std::max(count, 0));
  int error = Z_OK;
  gzerror(file, &error);
  if (count > 0 || error == Z_OK) return absl::OkStatus();
  if (error == Z_ERRNO) return SystemError(errno);
  return BadFile(error == Z_BUF_ERROR ? "its gzip data is cut short" : "its gzip data is damaged");
}

// Ends a file that unpacks to much and yields nothing.
class Unpacker {
 public:
  explicit Unpacker(std::shared_ptr<gzFile_s> file) : file_(std::move(file)) {}

  void NoteRecord() { unpacked_ = 0; }

  absl::Status Fill(std::string& buffer) {
    constexpr int64_t kMaxRatio = 100;
    const size_t before = buffer.size();
    RETURN_IF_ERROR(ReadBlock(file_.get(), buffer));
    // A pipe has no offset, so there the limit is on the unpacked bytes alone, and ten times as
    // high.
    const int64_t offset = gzoffset(file_.get());
    if (unpacked_ == 0) first_offset_ = offset;
    unpacked_ += static_cast<int64_t>(buffer.size() - before);
    const auto most = static_cast<int64_t>(Source::kMaxRecordBytes) * (offset < 0 ? 10 : 1);
    if (gzdirect(file_.get()) != 0 ||
        unpacked_ <= std::max(most, kMaxRatio * (offset - first_offset_)))
      return absl::OkStatus();
    return BadFile(fmt::format(
        "it unpacks to more than {} MiB without a row; if that is right, pipe it through zcat",
        most >> 20));
  }

 private:
  std::shared_ptr<gzFile_s> file_;
  // Since the last record.
  int64_t unpacked_ = 0;
  int64_t first_offset_ = 0;
};

}  // namespace

Source Source::FromText(std::string text) {
  return Source([text = std::move(text)](std::string& buffer) mutable {
    buffer += std::exchange(text, "");
    return absl::OkStatus();
  });
}

absl::StatusOr<std::string_view> Source::Peek(size_t count) {
  while (buffer_.size() - next_ < count && !ended_) {
    buffer_.erase(0, std::exchange(next_, 0));
    const size_t before = buffer_.size();
    RETURN_IF_ERROR(fill_(buffer_));
    ended_ = buffer_.size() == before;
  }
  return std::string_view(buffer_).substr(next_);
}

absl::StatusOr<std::string_view> Source::Take(size_t count) {
  if (count > kMaxRecordBytes) return BadFile(fmt::format("it claims a record of {} bytes", count));
  ASSIGN_OR_RETURN(const std::string_view bytes, Peek(count));
  if (bytes.size() < count) return BadFile("it is cut short");
  Skip(count);
  return bytes.substr(0, count);
}

absl::Status Source::Discard(uint64_t count) {
  for (; count > kBlockBytes; count -= kBlockBytes) RETURN_IF_ERROR(Take(kBlockBytes).status());
  return Take(count).status();
}

absl::StatusOr<std::string_view> Source::TakeLine() {
  for (size_t length = 0;;) {
    ASSIGN_OR_RETURN(const std::string_view bytes, Peek(length + 2));
    while (length < bytes.size() && bytes[length] != '\n' && bytes[length] != '\r') ++length;
    if (length > kMaxRecordBytes)
      return BadFile(fmt::format("line {} is longer than 16 MiB", lines_taken_ + 1));
    // Reads on until the byte after the line's end is there too, to tell CR from CRLF.
    if (length + 1 >= bytes.size() && !ended_) continue;
    const std::string_view line =
        bytes.substr(0, length + (bytes.substr(length).starts_with("\r\n") ? 2 : 1));
    Skip(line.size());
    if (!line.empty()) ++lines_taken_;
    return line;
  }
}

absl::StatusOr<OpenedFile> OpenFile(const std::string& path) {
  const int descriptor = path == "-" ? dup(STDIN_FILENO) : open(path.c_str(), O_RDONLY | O_CLOEXEC);
  if (descriptor < 0) return Annotate(SystemError(errno), path);
  const std::shared_ptr<gzFile_s> file(gzdopen(descriptor, "rb"), gzclose);
  if (!file) return SystemError(ENOMEM);
  gzbuffer(file.get(), kBlockBytes / 2);
  const auto unpacker = std::make_shared<Unpacker>(file);
  OpenedFile opened{Source([unpacker](std::string& buffer) { return unpacker->Fill(buffer); },
                           [unpacker] { unpacker->NoteRecord(); })};
  if (struct stat about{};
      fstat(descriptor, &about) == 0 && S_ISREG(about.st_mode) && about.st_size > 0) {
    opened.fraction_read = [file, size = about.st_size] {
      return static_cast<double>(gzoffset(file.get())) / static_cast<double>(size);
    };
  }
  return opened;
}

}  // namespace farpoint::formats
