// What this process may use of the machine. In a container, that is the container's share.
#pragma once

#include <cstddef>
#include <filesystem>

namespace farpoint {

// Both read the control groups of either version, from /proc and /sys under `root`.
size_t UsableCores(const std::filesystem::path& root = "/");
size_t UsableMemory(const std::filesystem::path& root = "/");

// Lets the process open as many files as the system allows it. The usual 1,024 are too few for the
// store's tables beside some hundred connections.
void RaiseFileLimit();

// The memory that this process has in RAM, or 0 if the system does not say.
size_t ResidentBytes();

}  // namespace farpoint
