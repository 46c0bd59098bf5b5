#pragma once

#include <string>

namespace farpoint {

struct LogOptions {
  std::string level = "info";
  std::string format = "text";  // Or "json", for one object a line.
};

// Sends the log of spdlog and protobuf to standard error.
void StartLogging(const LogOptions& options);

}  // namespace farpoint
