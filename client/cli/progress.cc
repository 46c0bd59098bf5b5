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

constexpr std::chrono::milliseconds kInitialDelay{400};
constexpr std::chrono::milliseconds kRedrawInterval{100};
constexpr char kEraseLine[] = "\r\x1B[K";

std::string FormatDuration(double seconds) {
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

Progress::~Progress() { End(); }

void Progress::End() {
  const std::lock_guard lock(mutex_);
  done_ = true;
  ended_.notify_all();
  Erase();
}

void Progress::Update(uint64_t rows, std::optional<double> fraction) {
  const std::lock_guard lock(mutex_);
  rows_ = rows;
  fraction_ = fraction;
}

void Progress::PrintMessage(const std::string& message) {
  const std::lock_guard lock(mutex_);
  Erase();
  cli::PrintMessage(message);
}

void Progress::Run() {
  std::unique_lock lock(mutex_);
  for (auto pause = kInitialDelay; !ended_.wait_for(lock, pause, [this] { return done_; });
       pause = kRedrawInterval) {
    std::cerr << kEraseLine + Line().substr(0, TerminalWidth() - 1);
    shown_ = true;
  }
}

std::string Progress::Line() const {
  constexpr size_t kBarWidth = 16;
  const double seconds =
      std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count();
  if (rows_ == 0) return fmt::format("{} {}", activity_, FormatDuration(seconds));
  const std::string rate =
      fmt::format("{}, {}/s", Pluralize(rows_, "row"),
                  GroupDigits(std::llround(static_cast<double>(rows_) / seconds)));
  if (!fraction_) return fmt::format("{} {}, {}", activity_, rate, FormatDuration(seconds));
  const double fraction = std::clamp(*fraction_, 1e-6, 1.0);
  return fmt::format("{} [{:<{}}] {:3.0f}% {}, {} left", activity_,
                     std::string(std::lround(fraction * kBarWidth), '#'), kBarWidth, 100 * fraction,
                     rate, FormatDuration(seconds * (1 - fraction) / fraction));
}

void Progress::Erase() {
  if (std::exchange(shown_, false)) std::cerr << kEraseLine;
}

}  // namespace farpoint::cli
