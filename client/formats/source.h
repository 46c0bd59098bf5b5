#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"

namespace farpoint::formats {

// A buffered stream of bytes, with lookahead. A view that it returns is valid until the next call
// that reads.
class Source {
 public:
  // Appends some bytes to its argument, or none at the end.
  using Fill = std::function<absl::Status(std::string&)>;

  // The longest line or record, which bounds the memory that a damaged file can take.
  static constexpr size_t kMaxRecordBytes = 16 << 20;

  explicit Source(Fill fill, std::function<void()> on_record = nullptr)
      : fill_(std::move(fill)), on_record_(std::move(on_record)) {}
  static Source FromText(std::string text);

  // Returns at least `count` of the next bytes, or all that are left, without consuming them.
  absl::StatusOr<std::string_view> Peek(size_t count);
  void Skip(size_t count) { next_ += count; }
  // Consumes exactly `count` bytes, or fails.
  absl::StatusOr<std::string_view> Take(size_t count);
  // Consumes the next line, with its LF, CRLF or CR. Empty at the end of the stream.
  absl::StatusOr<std::string_view> TakeLine();
  uint64_t lines_taken() const { return lines_taken_; }
  // Consumes any number of bytes, or fails.
  absl::Status Discard(uint64_t count);
  // If it is set, call it for each record, or the stream is taken for one that unpacks without end.
  const std::function<void()>& on_record() const { return on_record_; }

 private:
  Fill fill_;
  std::function<void()> on_record_;
  std::string buffer_;
  size_t next_ = 0;
  bool ended_ = false;
  uint64_t lines_taken_ = 0;
};

struct OpenedFile {
  Source source;
  // The fraction of the file that has been read, from 0 to 1, if its size is known.
  std::function<std::optional<double>()> fraction_read = [] { return std::nullopt; };
};

// Opens a file, or standard input for "-". Gzip is decompressed as it is read, until 16 MiB
// without a record have come from less than a hundredth of that.
absl::StatusOr<OpenedFile> OpenFile(const std::string& path);

}  // namespace farpoint::formats
