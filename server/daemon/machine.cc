#include "server/daemon/machine.h"

#include <oneapi/tbb/info.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <string>
#include <vector>

namespace farpoint {
namespace {

// The folders of this process's version 2 control group, and of the groups above it.
std::vector<std::filesystem::path> ControlGroups() {
  std::vector<std::filesystem::path> groups{"/sys/fs/cgroup"};
  std::ifstream membership("/proc/self/cgroup");
  for (std::string line; std::getline(membership, line);) {
    if (!line.starts_with("0::/")) continue;
    for (const auto& name : std::filesystem::path(line.substr(4)))
      groups.push_back(groups.back() / name);
  }
  return groups;
}

}  // namespace

size_t UsableCores() {
  size_t cores = tbb::info::default_concurrency();
  for (const auto& group : ControlGroups()) {
    size_t quota = 0;
    size_t period = 0;
    if (std::ifstream(group / "cpu.max") >> quota >> period && period > 0)
      cores = std::min(cores, (quota + period - 1) / period);
  }
  return std::max<size_t>(cores, 1);
}

size_t UsableMemory() {
  size_t bytes = sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE);
  std::vector<std::filesystem::path> limits{
      "/sys/fs/cgroup/memory/memory.limit_in_bytes"};  // Version 1.
  for (const auto& group : ControlGroups()) limits.push_back(group / "memory.max");
  for (const auto& file : limits) {
    if (size_t limit = 0; std::ifstream(file) >> limit) bytes = std::min(bytes, limit);
  }
  return bytes;
}

void RaiseFileLimit() {
  rlimit files{};
  if (getrlimit(RLIMIT_NOFILE, &files) != 0) return;
  files.rlim_cur = files.rlim_max;
  setrlimit(RLIMIT_NOFILE, &files);
}

}  // namespace farpoint
