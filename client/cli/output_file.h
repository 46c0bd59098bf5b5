#pragma once

#include <zlib.h>

#include <string>
#include <string_view>

#include "absl/status/status.h"

namespace farpoint::cli {

// Writes a file under a temporary name, and renames it in Finish(), so that a failure leaves an
// older file as it was. A pipe, device or symbolic link is written in place. A name that ends in
// .gz is gzipped, and "-" is standard output.
class OutputFile {
 public:
  explicit OutputFile(std::string path);
  OutputFile(const OutputFile&) = delete;
  OutputFile& operator=(const OutputFile&) = delete;
  ~OutputFile();

  bool is_terminal() const { return is_terminal_; }
  // The first failure, if there was one.
  const absl::Status& status() const { return status_; }

  void Write(std::string_view bytes);
  absl::Status Finish();

 private:
  void Check(bool succeeded);

  std::string path_;
  std::string temp_path_;  // Empty when writing in place.
  int descriptor_ = -1;
  gzFile file_ = nullptr;
  bool is_terminal_ = false;
  absl::Status status_;
};

}  // namespace farpoint::cli
