#include <fmt/core.h>

#include <deque>
#include <filesystem>
#include <optional>

#include "absl/container/flat_hash_set.h"
#include "client/cli/commands.h"
#include "client/cli/dry_run.h"
#include "client/cli/inputs.h"
#include "client/cli/text.h"
#include "client/formats/point_reader.h"

namespace farpoint::cli {
namespace {

// Finds the first id that a file repeats, as an example for the warning. It tracks only the first
// million ids, to bound its memory; the count of duplicates comes from the server.
class DuplicateFinder {
 public:
  void Scan(const formats::Batch& batch) {
    constexpr size_t kMaxTrackedIds = 1'000'000;
    const v1::Ids& ids = batch.request.ids();
    for (int row = 0; row < CountOf(ids) && example_.empty() && seen_.size() < kMaxTrackedIds;
         ++row) {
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
    if (!arguments_.min_separation.empty()) {
      ASSIGN_OR_RETURN(min_separation_, ParseDistance("--min-separation", arguments_.min_separation,
                                                      file_.target.config.metric()));
    }
    if (!tree_) ChooseIdType();
    if (arguments_.dry_run) return DryRun(file_, arguments_.output);
    const absl::StatusOr<formats::PointCounts> counts = Send();
    // Reports an upload error ahead of a read error, because its batch comes earlier in the file.
    if (const absl::Status sent = upload_.Finish(); !sent.ok())
      return WithStoredRows(WithFileLocation(sent));
    if (!counts.ok()) return WithStoredRows(counts.status());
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
    v1::TreeConfig requested = tree->config();
    requested.MergeFrom(arguments_.config);
    if (requested.SerializeAsString() != tree->config().SerializeAsString()) {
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
    ASSIGN_OR_RETURN(formats::OpenedFile opened, formats::OpenFile(file_.path));
    uint64_t rows = 0;
    const auto on_batch = [&](formats::Batch batch) {
      RETURN_IF_ERROR(CreateTree());
      duplicates_.Scan(batch);
      batch.request.set_tree(arguments_.tree);
      if (arguments_.ttl_seconds) batch.request.add_ttl_seconds(*arguments_.ttl_seconds);
      if (min_separation_) batch.request.set_min_separation(*min_separation_);
      rows += batch.places.size();
      unacknowledged_.push_back(std::move(batch.places));
      RETURN_IF_ERROR(upload_.Write(std::move(batch.request)));
      progress.Update(rows, opened.fraction_read());
      return absl::OkStatus();
    };
    const auto on_start = [&](const formats::Plan& plan) { file_config_ = plan.config; };
    return formats::ReadPoints(
        opened.source, file_,
        {on_start, on_batch, [&](const std::string& note) { progress.PrintMessage(note); }});
  }

  // Chooses string ids for a new tree if any id in the file needs them, as 00501 does. That takes
  // an extra pass, so it is done only for a regular file. For a pipe, the first rows decide.
  void ChooseIdType() {
    std::error_code error;
    if (file_.target.config.id_type() != v1::ID_TYPE_UNSPECIFIED ||
        !std::filesystem::is_regular_file(file_.path, error))
      return;
    absl::StatusOr<formats::OpenedFile> opened = formats::OpenFile(file_.path);
    if (opened.ok() && formats::NeedsStringIds(opened->source, file_))
      file_.target.config.set_id_type(v1::ID_TYPE_STRING);
  }

  // Creates the tree unless it exists. It is called only once a batch is ready, so that a file that
  // cannot be read leaves no tree behind.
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
    const size_t kept = min_separation_ ? ack.kept_rows_size() : places.size();
    kept_rows_ += kept;
    duplicate_count_ += kept - ack.upserted_count() + ack.replaced_count();
    last_stored_ = places.back();
    last_ack_ = ack;
    unacknowledged_.pop_front();
  }

  // Rewrites a server error about a row of a batch to name that row's place in the file.
  absl::Status WithFileLocation(const absl::Status& status) const {
    const std::optional<uint64_t> row = formats::ParsePlainUint(MetadataOf(status)["row"]);
    if (!row || unacknowledged_.empty() || *row >= unacknowledged_.front().size()) return status;
    const std::string message = MessageOf(status);
    return Error(kInvalidField,
                 fmt::format("{}: {}{}", NameOf(file_), unacknowledged_.front()[*row].ToString(),
                             message.substr(message.find(':'))));
  }

  // Appends to an error how many rows were stored before it.
  absl::Status WithStoredRows(const absl::Status& status) const {
    const bool unsure = absl::IsUnavailable(status) || absl::IsCancelled(status) ||
                        ReasonOf(status) == kDiskFull.name;
    std::string outcome = stored_rows_ == 0
                              ? "No row was stored"
                              : fmt::format("Stored: {}, up to {}", Pluralize(stored_rows_, "row"),
                                            last_stored_.ToString());
    if (unsure && !unacknowledged_.empty()) outcome += ", but the next batch may be";
    if (formats::IsBadRow(status)) outcome += ". --skip-bad-rows goes on past such rows";
    return {status.code(), fmt::format("{}. {}.", MessageOf(status), outcome)};
  }

  absl::Status Summarize(const formats::PointCounts& counts) const {
    const v1::Tree before = tree_.value_or(v1::Tree());
    if (duplicate_count_ > 0) {
      PrintMessage(fmt::format(
          "{}: {} had an id that {}{}; the last point of an id is the one kept", NameOf(file_),
          Pluralize(duplicate_count_, "row"),
          before.point_count() == 0 ? "came earlier in the file" : "the tree or an earlier row had",
          duplicates_.example()));
    }
    const uint64_t point_count = stored_rows_ > 0 ? last_ack_.point_count() : before.point_count();
    Fields fields{{"row_count", counts.rows},
                  {"skipped_count", counts.skipped},
                  {"replaced_count", duplicate_count_},
                  {"point_count", point_count},
                  {"version", std::max(last_ack_.version(), before.version())}};
    std::string done = "Loaded " + Pluralize(counts.rows, "row");
    if (min_separation_) {
      fields.emplace_back("kept_count", kept_rows_);
      done = fmt::format("Kept {} of {}", GroupDigits(kept_rows_), Pluralize(counts.rows, "row"));
    }
    if (counts.skipped > 0) done += " and skipped " + Pluralize(counts.skipped, "bad row");
    return Print(
        arguments_.output, fields,
        fmt::format("{}. {} now has {}.", done, arguments_.tree, Pluralize(point_count, "point")));
  }

  const Client& client_;
  const Arguments& arguments_;
  formats::PointFile file_;
  v1::TreeConfig file_config_;
  std::optional<v1::Tree> tree_;  // As it was before the load.
  std::optional<double> min_separation_;

  DuplicateFinder duplicates_;
  std::deque<std::vector<formats::Place>> unacknowledged_;
  uint64_t stored_rows_ = 0;
  uint64_t kept_rows_ = 0;  // Those of them that thinning left.
  uint64_t duplicate_count_ = 0;
  formats::Place last_stored_;
  v1::UpsertPointsResponse last_ack_;
  Upload upload_;
};

}  // namespace

absl::Status Load(const Client& client, const Arguments& arguments) {
  return Loader(client, arguments).Run();
}

}  // namespace farpoint::cli
