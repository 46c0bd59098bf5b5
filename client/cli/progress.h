#pragma once

#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <mutex>
#include <optional>
#include <string>
#include <thread>

namespace farpoint::cli {

// Shows a progress line on standard error for as long as this object lives. The line appears only
// on a terminal, and only once the work has taken a moment.
class Progress {
 public:
  // Pass `prints_rows` if the work writes to standard output meanwhile. If that is a terminal too,
  // no line is shown, since it would mix with the rows.
  explicit Progress(std::string activity, bool prints_rows = false);
  ~Progress();

  // `fraction` is the part of the work that is done, from 0 to 1, if that is known.
  void Update(uint64_t rows, std::optional<double> fraction);
  // Erases the progress line and prints a message, so that the two do not mix.
  void PrintMessage(const std::string& message);
  // Erases the line for good.
  void End();

 private:
  void Run();
  std::string Line() const;
  void Erase();

  const std::string activity_;
  const std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
  std::mutex mutex_;  // Guards all below, and the terminal.
  std::condition_variable ended_;
  bool done_ = false;
  bool shown_ = false;
  uint64_t rows_ = 0;
  std::optional<double> fraction_;
  std::jthread thread_;
};

}  // namespace farpoint::cli
