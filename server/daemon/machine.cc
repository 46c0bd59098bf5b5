#include "server/daemon/machine.h"

#include <oneapi/tbb/info.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <string>
#include <vector>

#include "absl/strings/match.h"
#include "absl/strings/str_split.h"

namespace farpoint {
namespace {

// The folders of this process's control group, and of the groups above it. `controller` is that of
// version 1, or empty for version 2.
std::vector<std::filesystem::path> ControlGroups(const std::filesystem::path& root,
                                                 const std::string& controller) {
  std::vector<std::filesystem::path> groups{root / "sys/fs/cgroup" / controller};
  std::ifstream membership(root / "proc/self/cgroup");
  for (std::string line; std::getline(membership, line);) {
    const std::vector<std::string> fields = absl::StrSplit(line, absl::MaxSplits(':', 2));
    if (fields.size() < 3 || !absl::StrContains("," + fields[1] + ",", "," + controller + ","))
      continue;
    for (const auto& name : std::filesystem::path(fields[2]).relative_path())
      groups.push_back(groups.back() / name);
  }
  return groups;
}

}  // namespace

size_t UsableCores(const std::filesystem::path& root) {
  int64_t cores = tbb::info::default_concurrency();
  const auto obey = [&](std::istream& quotas, std::istream& periods) {
    int64_t quota = 0;
    int64_t period = 0;
    if (quotas >> quota && periods >> period && quota > 0 && period > 0)
      cores = std::min(cores, (quota + period - 1) / period);
  };
  for (const auto& group : ControlGroups(root, "")) {
    std::ifstream both(group / "cpu.max");
    obey(both, both);
  }
  for (const auto& group : ControlGroups(root, "cpu")) {
    std::ifstream quotas(group / "cpu.cfs_quota_us");
    std::ifstream periods(group / "cpu.cfs_period_us");
    obey(quotas, periods);
  }
  return cores;
}

size_t UsableMemory(const std::filesystem::path& root) {
  size_t bytes = sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE);
  for (const auto& [controller, file] :
       {std::pair("", "memory.max"), {"memory", "memory.limit_in_bytes"}}) {
    for (const auto& group : ControlGroups(root, controller)) {
      if (size_t limit = 0; std::ifstream(group / file) >> limit) bytes = std::min(bytes, limit);
    }
  }
  return bytes;
}

size_t ResidentBytes() {
  size_t mapped = 0;
  size_t resident = 0;
  std::ifstream("/proc/self/statm") >> mapped >> resident;
  return resident * sysconf(_SC_PAGESIZE);
}

void RaiseFileLimit() {
  rlimit files{};
  if (getrlimit(RLIMIT_NOFILE, &files) != 0) return;
  files.rlim_cur = files.rlim_max;
  setrlimit(RLIMIT_NOFILE, &files);
}

}  // namespace farpoint
