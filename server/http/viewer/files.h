#pragma once

#include <span>

namespace farpoint {

struct ViewerFile {
  const char* path;
  const char* type;
  const char* content;
};

// The viewer's page, styles and scripts, which the build puts into the program.
std::span<const ViewerFile> ViewerFiles();

}  // namespace farpoint
