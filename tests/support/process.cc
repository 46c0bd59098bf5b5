#include "tests/support/process.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <regex>
#include <stdexcept>
#include <thread>

#include "base/files.h"
#include "tests/support/expect.h"

namespace farpoint::test {
namespace {

pid_t Spawn(std::vector<std::string> command, const std::filesystem::path& log) {
  std::vector<char*> arguments(command.size() + 1);
  std::ranges::transform(command, arguments.begin(), [](std::string& word) { return word.data(); });
  const int output = open(log.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
  // Not fork(), whose handlers in gRPC wait for every other thread's call.
  const pid_t pid = _Fork();
  if (pid == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    dup2(output, STDOUT_FILENO);
    dup2(output, STDERR_FILENO);
    execvp(arguments[0], arguments.data());
    _exit(127);
  }
  close(output);
  if (pid < 0) throw std::runtime_error("cannot start " + command[0]);
  return pid;
}

std::vector<std::string> ServerCommand(const std::filesystem::path& data_dir,
                                       const std::vector<std::string>& flags) {
  std::vector<std::string> command{FARPOINTD, "--data-dir", data_dir};
  if (std::ranges::count(flags, "--listen") == 0)
    command.insert(command.end(), {"--listen", "127.0.0.1:0"});
  command.insert(command.end(), flags.begin(), flags.end());
  return command;
}

}  // namespace

Process::Process(const std::vector<std::string>& command, std::filesystem::path log)
    : log_(std::move(log)), pid_(Spawn(command, log_)) {}

std::string Process::AwaitOutput(const std::string& pattern) {
  const std::regex wanted(pattern);
  for (int tries = 0; tries < 150'000; ++tries) {
    if (pid_ != 0 && waitpid(pid_, &status_, WNOHANG) == pid_) pid_ = 0;
    const std::string output = Output();
    if (std::smatch match; std::regex_search(output, match, wanted)) return match[1];
    if (pid_ == 0) break;
    std::this_thread::sleep_for(std::chrono::milliseconds(2));
  }
  throw std::runtime_error("no \"" + pattern + "\" in:\n" + Output());
}

std::string Process::Output() const { return ReadFile(log_).value_or(""); }

void Process::Signal(int signal) const {
  if (pid_ != 0) kill(pid_, signal);
}

void Process::Pause() const {
  Signal(SIGSTOP);
  AwaitPause();
}

bool Process::AwaitPause() const {
  siginfo_t event{};
  if (pid_ != 0) waitid(P_PID, pid_, &event, WSTOPPED | WEXITED | WNOWAIT);
  return event.si_code == CLD_STOPPED;
}

int Process::Stop(int signal) {
  Signal(signal);
  if (pid_ != 0) waitpid(std::exchange(pid_, 0), &status_, 0);
  return status_;
}

double Process::MemoryBytes(const std::string& kind) const {
  std::ifstream status("/proc/" + std::to_string(pid_) + "/status");
  for (std::string word; status >> word;) {
    if (double kibibytes = 0; word == kind + ":" && status >> kibibytes) return kibibytes * 1024;
  }
  throw std::runtime_error("the process has no " + kind);
}

Server::Server(const std::filesystem::path& data_dir, const std::vector<std::string>& flags)
    : Process(ServerCommand(data_dir, flags), data_dir.string() + ".log") {}

std::string Server::AwaitAddress() {
  AwaitOutput("(serving) ");
  return AwaitOutput("gRPC on (\\S+)");
}

Client Server::Connect(ClientOptions options) {
  options.servers = {AwaitAddress()};
  return Ok(Client::Connect(options));
}

}  // namespace farpoint::test
