#include <fmt/core.h>

#include <deque>
#include <filesystem>
#include <optional>

#include "absl/container/flat_hash_set.h"
#include "client/cli/commands.h"
#include "client/cli/inputs.h"
#include "client/cli/text.h"
#include "client/formats/point_reader.h"

namespace farpoint::cli {
namespace {

// Finds an example of a repeated id. The server does the counting, so this can stop remembering.
class RepeatFinder {
 public:
  void Look(const formats::Batch& batch) {
    constexpr size_t kRemembered = 1'000'000;
    const v1::Ids& ids = batch.request.ids();
    for (int row = 0; row < CountOf(ids) && example_.empty() && seen_.size() < kRemembered; ++row) {
      if (seen_.insert(ids.uints().empty() ? absl::HashOf(ids.strings(row)) : ids.uints(row))
              .second)
        continue;
      example_ =
          fmt::format(", such as {} at {}", ForJson(IdAt(ids, row)), batch.places[row].ToString());
    }
  }
  const std::string& example() const { return example_; }

 private:
  absl::flat_hash_set<uint64_t> seen_;
  std::string example_;
};

class Loader {
 public:
  Loader(const Client& client, const Arguments& arguments)
      : client_(client),
        arguments_(arguments),
        file_{arguments.file, arguments.read, {arguments.config}, arguments.batch_size},
        upload_(
            client.StartUpload([this](const v1::UpsertPointsResponse& ack) { Acknowledge(ack); })) {
  }

  absl::Status Run() {
    RETURN_IF_ERROR(FindTree());
    const absl::StatusOr<formats::PointCounts> counts = Send();
    // A batch that the server refused lies earlier in the file than whatever stopped the reading.
    if (const absl::Status sent = upload_.Finish(); !sent.ok()) return WithOutcome(PlaceRow(sent));
    if (!counts.ok()) return WithOutcome(counts.status());
    if (counts->rows == 0 && (!tree_ || counts->skipped > 0))
      return Error(kInvalidField, NameOf(file_) + ": it has no row that can be loaded");
    return Summarize(*counts);
  }

 private:
  absl::Status FindTree() {
    const absl::StatusOr<v1::Tree> tree = FetchTree(client_, arguments_.tree);
    if (absl::IsNotFound(tree.status())) {
      return arguments_.create ? absl::OkStatus()
                               : Error(kTreeNotFound, MessageOf(tree.status()) +
                                                          "; pass --create --metric M to make it");
    }
    RETURN_IF_ERROR(tree.status());
    v1::TreeConfig asked = tree->config();
    asked.MergeFrom(arguments_.config);
    if (asked.SerializeAsString() != tree->config().SerializeAsString()) {
      return Error(
          kTreesDiffer,
          fmt::format(
              "the tree {} exists with other settings than these; `farpoint info` shows them",
              Quote(arguments_.tree)));
    }
    tree_ = *tree;
    file_.target.config = tree->config();
    return absl::OkStatus();
  }

  absl::StatusOr<formats::PointCounts> Send() {
    Progress progress("Loading");
    if (!tree_) ChooseIdType();
    ASSIGN_OR_RETURN(formats::OpenedFile opened, formats::OpenFile(file_.path));
    uint64_t rows = 0;
    const auto on_batch = [&](formats::Batch batch) {
      RETURN_IF_ERROR(CreateTree());
      repeats_.Look(batch);
      batch.request.set_tree(arguments_.tree);
      rows += batch.places.size();
      unacknowledged_.push_back(std::move(batch.places));
      RETURN_IF_ERROR(upload_.Write(std::move(batch.request)));
      progress.Update(rows, opened.share_read());
      return absl::OkStatus();
    };
    const auto on_start = [&](const v1::TreeConfig& config) { file_config_ = config; };
    return formats::ReadPoints(
        opened.source, file_,
        {on_start, on_batch, [&](const std::string& note) { progress.Tell(note); }});
  }

  // One id such as 00501, anywhere in the file, calls for string ids. So a file that can be read
  // twice is first read for that alone; of a pipe, the first rows must do.
  void ChooseIdType() {
    std::error_code error;
    if (file_.target.config.id_type() != v1::ID_TYPE_UNSPECIFIED ||
        !std::filesystem::is_regular_file(file_.path, error))
      return;
    absl::StatusOr<formats::OpenedFile> opened = formats::OpenFile(file_.path);
    if (opened.ok() && formats::NeedsStringIds(opened->source, file_))
      file_.target.config.set_id_type(v1::ID_TYPE_STRING);
  }

  // It waits for the first batch, so that a file that cannot be read leaves no tree behind.
  absl::Status CreateTree() {
    if (tree_) return absl::OkStatus();
    v1::CreateTreeRequest request;
    request.set_tree(arguments_.tree);
    *request.mutable_config() = file_config_;
    ASSIGN_OR_RETURN(const v1::CreateTreeResponse response, client_.CreateTree(request));
    tree_ = response.tree();
    return absl::OkStatus();
  }

  void Acknowledge(const v1::UpsertPointsResponse& ack) {
    const std::vector<formats::Place>& places = unacknowledged_.front();
    stored_rows_ += places.size();
    repeated_ += places.size() - ack.upserted_count() + ack.replaced_count();
    last_stored_ = places.back();
    last_ack_ = ack;
    unacknowledged_.pop_front();
  }

  // The server names a row of a batch, but the user needs a line of the file.
  absl::Status PlaceRow(const absl::Status& status) const {
    const std::optional<uint64_t> row = formats::ParsePlainUint(MetadataOf(status)["row"]);
    if (!row || unacknowledged_.empty() || *row >= unacknowledged_.front().size()) return status;
    const std::string message = MessageOf(status);
    return Error(kInvalidField,
                 fmt::format("{}: {}{}", NameOf(file_), unacknowledged_.front()[*row].ToString(),
                             message.substr(message.find(':'))));
  }

  absl::Status WithOutcome(const absl::Status& status) const {
    const bool unsure = absl::IsUnavailable(status) || absl::IsCancelled(status) ||
                        ReasonOf(status) == kDiskFull.name;
    std::string outcome = stored_rows_ == 0
                              ? "No row was stored"
                              : fmt::format("Stored: {}, up to {}", Counted(stored_rows_, "row"),
                                            last_stored_.ToString());
    if (unsure && !unacknowledged_.empty()) outcome += ", but the next batch may be";
    if (formats::IsBadRow(status)) outcome += ". --skip-bad-rows goes on past such rows";
    return {status.code(), fmt::format("{}. {}.", MessageOf(status), outcome)};
  }

  absl::Status Summarize(const formats::PointCounts& counts) const {
    const v1::Tree before = tree_.value_or(v1::Tree());
    if (repeated_ > 0) {
      Tell(fmt::format(
          "{}: {} had an id that {}{}; the last point of an id is the one kept", NameOf(file_),
          Counted(repeated_, "row"),
          before.point_count() == 0 ? "came earlier in the file" : "the tree or an earlier row had",
          repeats_.example()));
    }
    const uint64_t point_count = stored_rows_ > 0 ? last_ack_.point_count() : before.point_count();
    return Print(
        arguments_.output,
        {{"row_count", counts.rows},
         {"skipped_count", counts.skipped},
         {"replaced_count", repeated_},
         {"point_count", point_count},
         {"version", std::max(last_ack_.version(), before.version())}},
        fmt::format("Loaded {}{}. {} now has {}.", Counted(counts.rows, "row"),
                    counts.skipped == 0 ? "" : " and skipped " + Counted(counts.skipped, "bad row"),
                    arguments_.tree, Counted(point_count, "point")));
  }

  const Client& client_;
  const Arguments& arguments_;
  formats::PointFile file_;
  v1::TreeConfig file_config_;
  std::optional<v1::Tree> tree_;  // As it was before the load.

  RepeatFinder repeats_;
  std::deque<std::vector<formats::Place>> unacknowledged_;
  uint64_t stored_rows_ = 0;
  uint64_t repeated_ = 0;
  formats::Place last_stored_;
  v1::UpsertPointsResponse last_ack_;
  Upload upload_;
};

}  // namespace

absl::Status Load(const Client& client, const Arguments& arguments) {
  return Loader(client, arguments).Run();
}

}  // namespace farpoint::cli
