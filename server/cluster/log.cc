#include "server/cluster/log.h"

#include <fmt/format.h>

#include <algorithm>
#include <thread>

#include "base/errors.h"

namespace farpoint::cluster {
namespace {

constexpr std::string_view kFromNothing = "Farpoint log ";
constexpr std::string_view kSeeded = "Farpoint log, after a checkpoint, ";
// An entry whose next piece takes longer is abandoned. The broker's clock tells, so all agree.
constexpr std::chrono::nanoseconds kPieceTimeout = std::chrono::seconds(60);
// No broker restarts, and so none loses messages, between two reads that are closer than this.
constexpr std::chrono::milliseconds kTrustedPause{200};

absl::Status CannotFollow(const std::string& why) { return Error(kDataDamaged, why); }

absl::Status LostMessage(uint64_t sequence) {
  return CannotFollow(
      fmt::format("the log has lost message {}, which this replica applied", sequence));
}

}  // namespace

storage::Position Spanning(const storage::Position& first, const storage::Position& newest) {
  if (newest.sequence() <= first.sequence()) return first;
  storage::Position both = newest;
  both.set_unfinished_sequence(LogState::FirstNeeded(first));
  return both;
}

absl::StatusOr<std::optional<LogState>> Log::Describe() const {
  ASSIGN_OR_RETURN(const std::optional<StreamState> state, broker_.Describe(stream_));
  if (!state) return std::nullopt;
  if (last_bytes_.exchange(state->bytes) > state->bytes) full_since_ = Clock::time_point::max();
  const bool seeded = state->description.starts_with(kSeeded);
  if (!seeded && !state->description.starts_with(kFromNothing))
    return CannotFollow(fmt::format("the stream {} was not created by farpointd", stream_));
  return LogState{state->description.substr((seeded ? kSeeded : kFromNothing).size()),
                  seeded,
                  state->first,
                  state->last,
                  state->last_unix_nanoseconds,
                  state->bytes};
}

absl::Status Log::Create(const std::string& id, bool seeded) const {
  return broker_.Create(
      {stream_, SubjectOf(id), std::string(seeded ? kSeeded : kFromNothing) + id});
}

absl::StatusOr<uint64_t> Log::Append(const std::string& log_id, const std::string& entry_id,
                                     const LogEntry& entry) const {
  const std::string content = entry.SerializeAsString();
  const size_t piece_size = broker_.MaxData();
  LogPiece piece;
  piece.set_entry_id(entry_id);
  piece.set_count((content.size() + piece_size - 1) / piece_size);
  uint64_t sequence = 0;
  for (uint32_t index = 0; index < piece.count(); ++index) {
    piece.set_index(index);
    piece.set_content(content.substr(index * piece_size, piece_size));
    const absl::StatusOr<uint64_t> appended = AppendPiece(log_id, piece);
    // Its pieces would keep the log from being trimmed.
    if (index > 0 && ReasonOf(appended.status()) == kLogFull.name)
      broker_.Announce(NotificationSubject(), std::string(kAbandoned) + entry_id);
    ASSIGN_OR_RETURN(sequence, appended);
  }
  broker_.Announce(NotificationSubject(), std::to_string(sequence));
  return sequence;
}

absl::StatusOr<uint64_t> Log::AppendPiece(const std::string& log_id, const LogPiece& piece) const {
  constexpr std::chrono::seconds kTimeToTrim{3};
  const std::string message = piece.SerializeAsString();
  while (true) {
    absl::StatusOr<uint64_t> sequence = broker_.Append(SubjectOf(log_id), message, /*id=*/"");
    if (sequence.ok()) full_since_ = Clock::time_point::max();
    if (sequence.ok() || ReasonOf(sequence.status()) != kLogFull.name) return sequence;
    const Clock::time_point since = std::min(full_since_.load(), Clock::now());
    full_since_ = since;
    if (Clock::now() > since + kTimeToTrim) {
      return Error(
          kLogFull,
          MessageOf(sequence.status()) +
              "; nothing was stored. Give them more room, or send smaller batches. The log is "
              "trimmed only behind two replicas or a backup");
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(50));
  }
}

absl::StatusOr<LogState> Log::CheckFollowable(const storage::Position& position) const {
  ASSIGN_OR_RETURN(const std::optional<LogState> state, Describe());
  if (!state) return CannotFollow(fmt::format("the stream {} is gone", stream_));
  if (state->id != position.stream_id())
    return CannotFollow(fmt::format(
        "the stream {} was created anew, and is not the log that this store follows", stream_));
  if (state->last < position.sequence()) return LostMessage(position.sequence());
  // Check the last message here, since LogReader does so only once another message follows it.
  if (position.sequence() > 0 && state->last == position.sequence() &&
      state->last_unix_nanoseconds != position.unix_nanoseconds()) {
    ASSIGN_OR_RETURN(const Found found, FindApplied(position));
    if (found == Found::kOtherMessage) return LostMessage(position.sequence());
  }
  if (state->Reaches(position)) return *state;
  return Error(kLogGap,
               fmt::format("there is a gap: the log begins at message {}, and this replica "
                           "needs {}; it takes a checkpoint as soon as a peer is up",
                           state->first, LogState::FirstNeeded(position)));
}

absl::StatusOr<Log::Found> Log::FindApplied(const storage::Position& position) const {
  ASSIGN_OR_RETURN(const std::optional<Message> message,
                   broker_.Read(stream_, position.sequence()));
  if (!message) return Found::kNothingYet;
  return message->unix_nanoseconds() == position.unix_nanoseconds() ? Found::kSameMessage
                                                                    : Found::kOtherMessage;
}

LogReader::LogReader(const Log& log, const storage::Position& position,
                     const storage::Position& newest)
    : log_(log),
      position_(position),
      newest_(newest),
      next_(position.unfinished_sequence() > 0 ? position.unfinished_sequence()
                                               : position.sequence() + 1) {}

absl::StatusOr<std::optional<LogReader::Step>> LogReader::Next() {
  const Clock::time_point start = Clock::now();
  ASSIGN_OR_RETURN(const std::optional<Message> message, log_.broker().Read(log_.stream(), next_));
  if (!message) return std::nullopt;
  if (Clock::now() - last_read_ > kTrustedPause) {
    ASSIGN_OR_RETURN(const bool unchanged, IsUnchanged());
    if (!unchanged) return std::nullopt;
  }
  LogPiece piece;
  if (message->subject() != log_.SubjectOf(position_.stream_id()) ||
      !piece.ParseFromArray(message->data().data(), static_cast<int>(message->data().size()))) {
    RETURN_IF_ERROR(log_.CheckFollowable(position_).status());
    return CannotFollow(fmt::format("message {} of the log is not a write", next_));
  }
  Step step{.entry_id = piece.entry_id()};
  const std::optional<std::string> content = Assemble(*message, piece);
  if (next_ > position_.sequence()) {
    // An entry that does not parse has no known format, and so stops the replica.
    if (content) step.entry.emplace().ParseFromString(*content);
    position_.set_sequence(next_);
    position_.set_unix_nanoseconds(message->unix_nanoseconds());
    NoteUnfinished();
  }
  step.position = position_;
  ++next_;
  last_read_ = start;
  return step;
}

void LogReader::NoteUnfinished() {
  position_.clear_unfinished_sequence();
  for (const auto& [id, entry] : unfinished_) {
    if (position_.unfinished_sequence() == 0 ||
        entry.first_sequence < position_.unfinished_sequence())
      position_.set_unfinished_sequence(entry.first_sequence);
  }
}

// The broker stamped a piece before it was read here. So any message that is yet to come will be
// past the timeout by the broker's clock too, and all replicas still agree.
void LogReader::DropAbandoned() {
  const auto is_abandoned = [](const auto& entry) {
    return Clock::now() - entry.second.last_read > kPieceTimeout + kPieceTimeout / 6;
  };
  if (std::erase_if(unfinished_, is_abandoned) > 0) NoteUnfinished();
}

void LogReader::Abandon(std::string entry_id) {
  constexpr size_t kRemembered = 256;
  if (unfinished_.erase(entry_id) > 0) NoteUnfinished();
  abandoned_.push_back(std::move(entry_id));
  if (abandoned_.size() > kRemembered) abandoned_.pop_front();
}

// Whether the log still holds the last message that was read. False if that cannot be told yet.
absl::StatusOr<bool> LogReader::IsUnchanged() const {
  const storage::Position last = Needs();
  if (last.sequence() == 0) return true;
  ASSIGN_OR_RETURN(const Log::Found found, log_.FindApplied(last));
  if (found != Log::Found::kOtherMessage) return found == Log::Found::kSameMessage;
  RETURN_IF_ERROR(log_.CheckFollowable(last).status());
  return LostMessage(last.sequence());
}

// Returns the content of the entry that this piece completes.
std::optional<std::string> LogReader::Assemble(const Message& message, LogPiece& piece) {
  const int64_t now = message.unix_nanoseconds();
  std::erase_if(unfinished_, [&](const auto& entry) {
    return now - entry.second.last_nanoseconds > kPieceTimeout.count();
  });
  if (piece.count() == 1) return std::move(*piece.mutable_content());
  if (piece.index() == 0 && std::ranges::count(abandoned_, piece.entry_id()) == 0)
    unfinished_[piece.entry_id()] = {next_, now, 0, ""};
  const auto entry = unfinished_.find(piece.entry_id());
  if (entry == unfinished_.end() || entry->second.pieces != piece.index()) return std::nullopt;
  entry->second.content += piece.content();
  entry->second.last_nanoseconds = now;
  entry->second.last_read = Clock::now();
  if (++entry->second.pieces < piece.count()) return std::nullopt;
  return std::move(unfinished_.extract(entry).mapped().content);
}

}  // namespace farpoint::cluster
