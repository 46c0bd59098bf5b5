#pragma once

#include <sys/types.h>

#include <csignal>
#include <filesystem>
#include <string>
#include <vector>

#include "client/client.h"

namespace farpoint::test {

// A child process, killed with this object or with this process.
class Process {
 public:
  // Its output goes to `log`, which is emptied first.
  Process(const std::vector<std::string>& command, std::filesystem::path log);
  Process(const Process&) = delete;
  Process& operator=(const Process&) = delete;
  ~Process() { Stop(SIGKILL); }

  // Waits until the output matches, and returns the first group. Throws if the process ends first.
  std::string AwaitOutput(const std::string& pattern);
  std::string Output() const;
  void Signal(int signal) const;
  // Returns once all its threads stand still. SIGCONT lets it go on.
  void Pause() const;
  // Waits until it stands still, or has ended. Returns whether it stands still.
  bool AwaitPause() const;
  // Returns the wait status.
  int Stop(int signal = SIGTERM);

  // From /proc, such as "VmRSS" and "VmHWM".
  double MemoryBytes(const std::string& kind) const;

 private:
  std::filesystem::path log_;
  pid_t pid_;
  int status_ = 0;
};

// The real farpointd on loopback. Its log lies beside its data folder.
class Server : public Process {
 public:
  // It chooses a port, unless `flags` has --listen.
  explicit Server(const std::filesystem::path& data_dir,
                  const std::vector<std::string>& flags = {});

  // Waits until it serves.
  std::string AwaitAddress();
  Client Connect(ClientOptions options = {});
};

}  // namespace farpoint::test
