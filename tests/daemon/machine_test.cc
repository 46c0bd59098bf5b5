#include "server/daemon/machine.h"

#include <fstream>
#include <map>

#include "tests/support/api_fixture.h"

namespace farpoint::test {
namespace {

// The cores and the memory of a process that sees these files.
std::pair<size_t, size_t> LimitsUnder(const std::map<std::string, std::string>& files) {
  const TempFolder root;
  for (const auto& [name, content] : files) {
    std::filesystem::create_directories((root.path() / name).parent_path());
    std::ofstream(root.path() / name) << content << '\n';
  }
  return {UsableCores(root.path()), UsableMemory(root.path())};
}

TEST(MachineTest, ControlGroupsOfEitherVersionLimitIt) {
  const std::pair<size_t, size_t> limited{1, 1000};
  EXPECT_EQ(LimitsUnder({{"proc/self/cgroup", "0::/pod/box"},
                         {"sys/fs/cgroup/pod/cpu.max", "50000 100000"},
                         {"sys/fs/cgroup/pod/box/cpu.max", "max 100000"},
                         {"sys/fs/cgroup/pod/box/memory.max", "1000"}}),
            limited);
  // In a container, the group's own folder may be the top one.
  for (const std::string group : {"", "/docker/box"}) {
    EXPECT_EQ(LimitsUnder({{"proc/self/cgroup",
                            "5:cpuset:/\n4:cpu,cpuacct:/docker/box\n3:memory:/docker/box"},
                           {"sys/fs/cgroup/cpu" + group + "/cpu.cfs_quota_us", "50000"},
                           {"sys/fs/cgroup/cpu" + group + "/cpu.cfs_period_us", "100000"},
                           {"sys/fs/cgroup/memory" + group + "/memory.limit_in_bytes", "1000"}}),
              limited);
  }
  EXPECT_EQ(LimitsUnder({{"sys/fs/cgroup/cpu/cpu.cfs_quota_us", "-1"},
                         {"sys/fs/cgroup/cpu/cpu.cfs_period_us", "100000"}}),
            LimitsUnder({}));
}

}  // namespace
}  // namespace farpoint::test
