#include "client/cli/output_file.h"

#include <fcntl.h>
#include <unistd.h>

#include <filesystem>
#include <utility>

#include "base/errors.h"

namespace farpoint::cli {

OutputFile::OutputFile(std::string path) : path_(std::move(path)) {
  std::error_code error;
  const std::filesystem::file_status existing = std::filesystem::symlink_status(path_, error);
  if (path_ != "-" &&
      (!std::filesystem::exists(existing) || std::filesystem::is_regular_file(existing))) {
    temp_path_ = path_ + ".partial-" + std::to_string(getpid());
  }
  const auto mode = std::filesystem::is_regular_file(existing)
                        ? static_cast<mode_t>(existing.permissions())
                        : 0666;
  descriptor_ = path_ == "-" ? dup(STDOUT_FILENO)
                             : open((temp_path_.empty() ? path_ : temp_path_).c_str(),
                                    O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, mode);
  if (descriptor_ >= 0) file_ = gzdopen(descriptor_, path_.ends_with(".gz") ? "wb" : "wbT");
  Check(file_ != nullptr);
  if (file_ != nullptr) gzbuffer(file_, 1 << 17);
  is_terminal_ = isatty(descriptor_) == 1;
}

OutputFile::~OutputFile() {
  if (file_ != nullptr) gzclose(file_);
  if (!temp_path_.empty()) unlink(temp_path_.c_str());
}

void OutputFile::Write(std::string_view bytes) {
  if (status_.ok()) Check(gzfwrite(bytes.data(), 1, bytes.size(), file_) == bytes.size());
}

absl::Status OutputFile::Finish() {
  if (status_.ok())
    Check(gzflush(file_, Z_FINISH) == Z_OK && (temp_path_.empty() || fsync(descriptor_) == 0));
  if (status_.ok()) Check(gzclose(std::exchange(file_, nullptr)) == Z_OK);
  if (status_.ok() && !temp_path_.empty()) Check(rename(temp_path_.c_str(), path_.c_str()) == 0);
  return status_;
}

void OutputFile::Check(bool succeeded) {
  if (!succeeded)
    status_ = Error(kStorageFailed, "cannot write " + (path_ == "-" ? "the output" : path_) + ": " +
                                        std::generic_category().message(errno));
}

}  // namespace farpoint::cli
