// The stream that orders the replicas' writes.
#pragma once

#include <atomic>
#include <chrono>
#include <deque>
#include <map>

#include "server/cluster/broker.h"
#include "server/cluster/cluster.pb.h"

namespace farpoint::cluster {

// The formats of a LogEntry. All are read, and the last is written.
inline constexpr uint32_t kFirstLogFormat = 1;
inline constexpr uint32_t kSecondLogFormat = 2;  // Adds groups, and the metric jaccard.
// The third adds updates, filters, thinning and expiry. The fourth ends
// WriteContext::has_early_rules.
inline constexpr uint32_t kLogFormat = 4;

// The log is trimmed past what a replica needs next.
inline constexpr Reason kLogGap{absl::StatusCode::kDataLoss, "LOG_GAP"};

struct LogState {
  std::string id;
  // Whether the log began on a store that had trees, so that replaying all of it is not enough.
  bool seeded = false;
  uint64_t first = 0;
  uint64_t last = 0;
  int64_t last_unix_nanoseconds = 0;
  uint64_t bytes = 0;

  // Whether the log still has all that a replica at `position` needs.
  bool Reaches(const storage::Position& position) const { return first <= FirstNeeded(position); }
  // The oldest message that a replica at `position` needs. It needs the last one that it applied
  // too, to see that the log is still the same.
  static uint64_t FirstNeeded(const storage::Position& position) {
    return position.unfinished_sequence() > 0 ? position.unfinished_sequence()
                                              : std::max<uint64_t>(position.sequence(), 1);
  }
};

// The later of two positions, as one that needs the log from where `first` does.
storage::Position Spanning(const storage::Position& first, const storage::Position& newest);

// The log as a whole: its name, its state, and appends to it. Thread-safe. The broker must outlive
// it.
class Log {
 public:
  explicit Log(const Broker& broker) : broker_(broker), stream_(broker.StreamName("log")) {}

  const Broker& broker() const { return broker_; }
  const std::string& stream() const { return stream_; }
  // The subject of a log's messages. It holds the log's id, so that no replica can append to a log
  // that was created anew.
  std::string SubjectOf(const std::string& id) const { return broker_.Subject("log." + id); }
  // Where each append is announced, so that replicas need not poll: by its sequence number or, if
  // its last piece will never come, by kAbandoned and its id.
  static constexpr std::string_view kAbandoned = "abandoned ";
  std::string NotificationSubject() const { return broker_.Subject("appended"); }

  absl::StatusOr<std::optional<LogState>> Describe() const;
  absl::Status Create(const std::string& id, bool seeded) const;
  // Appends an entry, in as many messages as it takes. Returns the sequence number of the last. If
  // the brokers are full, it waits a few seconds for the log to be trimmed.
  absl::StatusOr<uint64_t> Append(const std::string& log_id, const std::string& entry_id,
                                  const LogEntry& entry) const;
  // Whether the brokers had no room for this server's latest message, and the log has not shrunk
  // since.
  bool is_full() const { return full_since_.load() != Clock::time_point::max(); }

  // The state, or DATA_DAMAGED with the reason why a replica at `position` cannot follow this log.
  absl::StatusOr<LogState> CheckFollowable(const storage::Position& position) const;

  // What the log holds under the number of the last message that a replica applied. A broker that
  // lost its newest messages gives their numbers to others, and only their times tell them apart.
  enum class Found : uint8_t { kSameMessage, kOtherMessage, kNothingYet };
  absl::StatusOr<Found> FindApplied(const storage::Position& position) const;

 private:
  using Clock = std::chrono::steady_clock;

  absl::StatusOr<uint64_t> AppendPiece(const std::string& log_id, const LogPiece& piece) const;

  const Broker& broker_;
  std::string stream_;
  mutable std::atomic<Clock::time_point> full_since_ = Clock::time_point::max();
  mutable std::atomic<uint64_t> last_bytes_ = 0;
};

// Reads the entries after a position, in order. One thread may use it at a time.
class LogReader {
 public:
  // One message, and the entry that it completes if it does.
  struct Step {
    storage::Position position;
    std::string entry_id;
    std::optional<LogEntry> entry;
  };

  // `newest` is the last message that was applied to any tree, and may be after `position`. The log
  // must still hold both.
  LogReader(const Log& log, const storage::Position& position, const storage::Position& newest);

  const storage::Position& position() const { return position_; }
  // What the log must hold for this reader to go on. See Log::CheckFollowable().
  storage::Position Needs() const { return Spanning(position_, newest_); }
  // Gives up on the entries whose next piece is long overdue, so that they do not keep the log from
  // being trimmed. Call it only when the log is known to end at position().
  void DropAbandoned();
  // The same for an entry whose writer has given up, whether or not its pieces are read yet.
  void Abandon(std::string entry_id);

  // Empty at the end, for now. After an error it may be called again.
  absl::StatusOr<std::optional<Step>> Next();

 private:
  using Clock = std::chrono::steady_clock;

  struct Unfinished {
    uint64_t first_sequence;
    int64_t last_nanoseconds;
    uint32_t pieces = 0;
    std::string content;
    Clock::time_point last_read;
  };

  void NoteUnfinished();
  absl::StatusOr<bool> IsUnchanged() const;
  std::optional<std::string> Assemble(const Message& message, LogPiece& piece);

  const Log& log_;
  std::deque<std::string> abandoned_;  // The latest few.
  storage::Position position_;
  const storage::Position newest_;
  uint64_t next_;  // At or before the position while unfinished entries are read again.
  Clock::time_point last_read_;
  std::map<std::string, Unfinished> unfinished_;
};

}  // namespace farpoint::cluster
