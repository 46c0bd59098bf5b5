#include "client/cli/progress.h"

#include <fmt/core.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <iostream>
#include <utility>

#include "client/cli/text.h"

namespace farpoint::cli {
namespace {

constexpr std::chrono::milliseconds kDelay{400};
constexpr std::chrono::milliseconds kFrame{100};
constexpr char kEraseLine[] = "\r\x1B[K";

std::string Minutes(double seconds) {
  const int64_t whole = std::llround(seconds);
  return fmt::format("{}:{:02}", whole / 60, whole % 60);
}

size_t TerminalWidth() {
  winsize size{};
  return ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0 ? size.ws_col : 80;
}

}  // namespace

Progress::Progress(std::string activity, bool prints_rows) : activity_(std::move(activity)) {
  if (isatty(STDERR_FILENO) == 1 && (!prints_rows || isatty(STDOUT_FILENO) != 1))
    thread_ = std::jthread([this] { Run(); });
}

Progress::~Progress() {
  const std::lock_guard lock(mutex_);
  done_ = true;
  ended_.notify_all();
  Erase();
}

void Progress::Update(uint64_t rows, std::optional<double> share) {
  const std::lock_guard lock(mutex_);
  rows_ = rows;
  share_ = share;
}

void Progress::Tell(const std::string& message) {
  const std::lock_guard lock(mutex_);
  Erase();
  cli::Tell(message);
}

void Progress::Run() {
  std::unique_lock lock(mutex_);
  for (auto pause = kDelay; !ended_.wait_for(lock, pause, [this] { return done_; });
       pause = kFrame) {
    std::cerr << kEraseLine + Line().substr(0, TerminalWidth() - 1);
    shown_ = true;
  }
}

std::string Progress::Line() const {
  constexpr size_t kBarWidth = 16;
  const double seconds =
      std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count();
  if (rows_ == 0) return fmt::format("{} {}", activity_, Minutes(seconds));
  const std::string pace = fmt::format("{}, {}/s", Counted(rows_, "row"),
                                       Grouped(std::llround(static_cast<double>(rows_) / seconds)));
  if (!share_) return fmt::format("{} {}, {}", activity_, pace, Minutes(seconds));
  const double share = std::clamp(*share_, 1e-6, 1.0);
  return fmt::format("{} [{:<{}}] {:3.0f}% {}, {} left", activity_,
                     std::string(std::lround(share * kBarWidth), '#'), kBarWidth, 100 * share, pace,
                     Minutes(seconds * (1 - share) / share));
}

void Progress::Erase() {
  if (std::exchange(shown_, false)) std::cerr << kEraseLine;
}

}  // namespace farpoint::cli
