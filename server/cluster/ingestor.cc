#include "server/cluster/ingestor.h"

#include <fmt/format.h>
#include <google/protobuf/unknown_field_set.h>
#include <spdlog/spdlog.h>

#include <deque>

#include "absl/strings/escaping.h"
#include "base/errors.h"
#include "server/api/decode.h"
#include "server/api/json.h"
#include "server/cluster/apply.h"
#include "storage/keys.h"

namespace farpoint::cluster {
namespace {

constexpr std::chrono::milliseconds kPullWait{300};

// A subject has no two dots in a row, and none at its end. So this may stand for any dot of a name.
constexpr char kDotInSubjects = '~';

// How a subject ends that is about a tree. An invalid name is kept out of it: the broker closes a
// connection over one that is too long.
std::string SubjectEndFor(std::string tree) {
  if (!CheckTreeName("tree", tree).ok()) return "-";
  if (tree.ends_with('.') || tree.find("..") != std::string::npos)
    std::ranges::replace(tree, '.', kDotInSubjects);
  return tree;
}

absl::StatusOr<v1::UpsertPointsRequest> ParseBatch(std::string_view data, const std::string& tree) {
  v1::UpsertPointsRequest batch;
  if (data.starts_with('{') || !batch.ParseFromArray(data.data(), static_cast<int>(data.size())) ||
      !v1::UpsertPointsRequest::GetReflection()->GetUnknownFields(batch).empty()) {
    batch.Clear();
    if (const absl::Status status = FromJson(data, batch); !status.ok())
      return Annotate(status, "it is no UpsertPointsRequest in protobuf, nor in JSON");
  }
  RETURN_IF_ERROR(CheckFieldsKnown(batch));
  if (!batch.has_points()) return InvalidField("points", "absent", "a batch needs them");
  if (!batch.tree().empty() && batch.tree() != tree)
    return InvalidField("tree", Quote(batch.tree()), "the subject names " + Quote(tree));
  batch.set_tree(tree);
  return batch;
}

storage::Position PositionOf(const std::string& stream_id, const Message& message) {
  storage::Position position;
  position.set_stream_id(stream_id);
  position.set_sequence(message.sequence());
  position.set_unix_nanoseconds(message.unix_nanoseconds());
  return position;
}

}  // namespace

Ingestor::Ingestor(const Broker& broker, const Api& api) : broker_(broker), api_(api) {
  thread_ = std::jthread([this](const std::stop_token& token) {
    const StopCheck stop = [&] {
      return token.stop_requested() ? absl::CancelledError() : absl::OkStatus();
    };
    while (true) {
      const absl::Status error = Consume(stop);
      if (token.stop_requested()) return;
      if (logged_error_ != MessageOf(error))
        spdlog::warn("cannot take points from NATS for now: {}", logged_error_ = MessageOf(error));
      std::this_thread::sleep_for(kPullWait);
    }
  });
}

absl::Status Ingestor::Consume(const StopCheck& stop) {
  constexpr int kIdlePullsBetweenChecks = 10;
  RETURN_IF_ERROR(EnsureStream("rejected", /*work_queue=*/false).status());
  ASSIGN_OR_RETURN(const std::string stream_id, EnsureStream("points", /*work_queue=*/true));
  ASSIGN_OR_RETURN(const Subscription messages,
                   broker_.Pull(broker_.StreamName("points"), broker_.Subject("points.>")));
  if (logged_error_.empty())
    spdlog::info("taking points from the subjects {}", broker_.Subject("points.TREE"));
  for (int idle = 1;; ++idle) {
    RETURN_IF_ERROR(stop());
    ASSIGN_OR_RETURN(const std::optional<Message> message, messages.Next(kPullWait));
    if (message) {
      const absl::Status status = Take(stream_id, *message, stop);
      if (!status.ok()) message->Postpone(kPullWait);
      RETURN_IF_ERROR(status);
      RETURN_IF_ERROR(message->Acknowledge());
      logged_error_.clear();
    } else if (idle % kIdlePullsBetweenChecks == 0) {
      ASSIGN_OR_RETURN(const std::string now, EnsureStream("points", /*work_queue=*/true));
      if (now != stream_id) return Error(kLogUnavailable, "the stream of points was created anew");
    }
  }
}

// Creates the stream if it is missing. Returns an id that tells it from earlier ones of its name.
absl::StatusOr<std::string> Ingestor::EnsureStream(const std::string& name, bool work_queue) const {
  ASSIGN_OR_RETURN(std::optional<StreamState> state, broker_.Describe(broker_.StreamName(name)));
  if (!state) {
    RETURN_IF_ERROR(broker_.Create({broker_.StreamName(name), broker_.Subject(name + ".>"),
                                    fmt::format("Farpoint {} {}", name, NewToken()), work_queue}));
    ASSIGN_OR_RETURN(state, broker_.Describe(broker_.StreamName(name)));
  }
  if (!state) return Error(kLogUnavailable, "NATS: the stream is yet to appear");
  return "stream " + state->description;
}

// Writes a message that the consumer handed out, and as many after it as succeed. Returns the
// outcome of the first; any other that fails comes again as a first.
absl::Status Ingestor::Take(const std::string& stream_id, const Message& message,
                            const StopCheck& stop) {
  // A peer may just have written this message.
  if (api_.log() != nullptr) RETURN_IF_ERROR(api_.log()->CatchUp(kIngestLane, stop));
  const storage::Position position = PositionOf(stream_id, message);
  ASSIGN_OR_RETURN(const bool repeated, WasIngested(api_.catalog().store(), position));
  if (repeated) return absl::OkStatus();

  const std::vector<Message> messages = WithFollowers(message);
  std::deque<std::pair<v1::UpsertPointsRequest, WriteContext>> batches;
  std::vector<PointRequest> requests;
  absl::Status status;
  for (const Message& each : messages) {
    absl::StatusOr<v1::UpsertPointsRequest> batch = ParseBatch(each.data(), TreeOf(each));
    if (status = batch.status(); !status.ok()) break;
    const auto& [request, origin] = batches.emplace_back(
        *std::move(batch), WriteContext{.positions = {{std::string(storage::kIngestPositionKey),
                                                       PositionOf(stream_id, each)}}});
    requests.push_back({&request, /*follows=*/true, &origin});
  }
  const Outcomes outcomes = api_.WritePoints({stop}, requests);
  if (!outcomes.empty()) status = outcomes[0].status();
  const size_t written =
      std::ranges::find_if(outcomes, [](const auto& outcome) { return !outcome.ok(); }) -
      outcomes.begin();
  applied_ += written;
  if (written > 2) RemoveBefore(messages[written - 1]);
  // A transient failure leaves the message in the stream. So does a damaged tree, but only among
  // replicas, where another server can take the message.
  if (status.ok() || (IsTransient(status) && (api_.log() != nullptr || !absl::IsDataLoss(status))))
    return status;
  return DeadLetter(fmt::format("{}-{}", position.sequence(), position.unix_nanoseconds()),
                    TreeOf(message), message, status);
}

// The consumer hands out one message at a time, which keeps the servers that share it in order. So
// whoever holds that message reads those after it from the stream itself.
std::vector<Message> Ingestor::WithFollowers(const Message& first) const {
  constexpr size_t kMaxMessages = 512;
  constexpr size_t kFullBytes = 64 << 10;
  std::vector<Message> messages{first};
  for (size_t bytes = first.data().size(); bytes < kFullBytes && messages.size() < kMaxMessages;) {
    const std::optional<Message> next =
        broker_.Read(broker_.StreamName("points"), first.sequence() + messages.size())
            .value_or(std::nullopt);
    // WasIngested() knows a message by the last of its group, and needs their times to rise.
    if (!next || next->unix_nanoseconds() < messages.back().unix_nanoseconds()) break;
    bytes += messages.emplace_back(*next).data().size();
  }
  return messages;
}

std::string Ingestor::TreeOf(const Message& message) const {
  std::string tree(message.subject().substr(
      std::min(broker_.Subject("points.").size(), message.subject().size())));
  std::ranges::replace(tree, kDotInSubjects, '.');
  return tree;
}

// Removes the written messages before the last from the stream. Any that stay are handed out one by
// one, and are found to be stored. The last must stay: NATS takes a purge beyond a stream's end for
// one of everything, even of a message that arrives meanwhile.
void Ingestor::RemoveBefore(const Message& last) const {
  const std::string stream = broker_.StreamName("points");
  // A broker that lost messages meanwhile may have given their numbers to others.
  const std::optional<Message> now = broker_.Read(stream, last.sequence()).value_or(std::nullopt);
  if (now && now->unix_nanoseconds() == last.unix_nanoseconds())
    broker_.RemoveBefore(stream, last.sequence()).IgnoreError();
}

absl::Status Ingestor::DeadLetter(const std::string& id, const std::string& tree,
                                  const Message& message, const absl::Status& reason) {
  const std::string subject = broker_.Subject("rejected." + SubjectEndFor(tree));
  const Headers headers{{"Farpoint-Reason", ReasonOf(reason)},
                        {"Farpoint-Error", absl::CHexEscape(MessageOf(reason).substr(0, 400))},
                        {"Farpoint-Sequence", std::to_string(message.sequence())}};
  // If the headers would make the message too large, they go first, in a message of their own.
  const bool fits = message.data().size() <= broker_.MaxData();
  RETURN_IF_ERROR(broker_.Append(subject, fits ? message.data() : "", id, headers).status());
  if (!fits) RETURN_IF_ERROR(broker_.Append(subject, message.data(), /*id=*/"").status());
  ++rejected_;
  spdlog::warn("set message {} for the tree {} aside: {}", message.sequence(), Quote(tree),
               MessageOf(reason));
  return absl::OkStatus();
}

}  // namespace farpoint::cluster
