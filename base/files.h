#pragma once

#include <cerrno>
#include <fstream>
#include <sstream>
#include <string>
#include <system_error>

#include "base/errors.h"

namespace farpoint {

// All of a small file, such as a certificate.
inline absl::StatusOr<std::string> ReadFile(const std::string& path) {
  const std::ifstream file(path, std::ios::binary);
  std::ostringstream text;
  errno = file ? 0 : errno;
  if (file && text << file.rdbuf()) return text.str();
  return Error(kInvalidField,
               "cannot read " + path + ": " +
                   (errno == 0 ? "it is empty" : std::generic_category().message(errno)));
}

}  // namespace farpoint
