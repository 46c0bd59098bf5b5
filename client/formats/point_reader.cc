#include "client/formats/point_reader.h"

#include <fmt/core.h>

#include <algorithm>
#include <deque>
#include <optional>
#include <vector>

#include "client/formats/column_names.h"
#include "client/formats/readers.h"
#include "client/formats/update_batches.h"

namespace farpoint::formats {
namespace {

constexpr size_t kSampleRecords = 1000;
constexpr size_t kSampleBytes = 8 << 20;
constexpr size_t kMaxBatchBytes = 16 << 20;
constexpr uint64_t kSkippedRowsShown = 10;

// The start of a row's first cell that begins with a letter.
std::string_view LabelOf(std::span<const Cell> cells) {
  const auto label = std::ranges::find_if(cells, [](const Cell& cell) {
    return !cell.text.empty() && absl::ascii_isalpha(cell.text[0]);
  });
  return label == cells.end() ? "" : label->text.substr(0, 16);
}

// Turns records into batches. It buffers the first records as a sample, and makes the plan from
// them.
class PointReader final : public RecordSink {
 public:
  PointReader(const PointFile& file, const PointHandlers& handlers)
      : file_(file), handlers_(handlers) {}

  absl::StatusOr<PointCounts> Run(Source& source) {
    const absl::Status status = ReadAll(source);
    RETURN_IF_ERROR(handler_status_);
    if (!status.ok()) return Annotate(status, NameOf(file_));
    if (plan_.lacks_ids && counts_.rows > 0 && rows_met_ > counts_.rows)
      Note("the fresh ids no longer match the rows, as some were left out; --row-ids makes them");
    if (decoder_.assumed_windows_1252()) Note(std::string(kAssumedWindows1252));
    return counts_;
  }

  absl::Status Add(const Schema& schema, std::span<const Cell> cells, const Place& place) override {
    if (on_record_) on_record_();
    if (builder_) return AddRow(schema, cells, place, rows_met_++);
    if (sample_.empty() || !schema.is_table) sample_schema_ = schema;
    for (Cell& cell : sample_.emplace_back(cells.begin(), cells.end())) {
      if (!cell.text.empty()) cell.text = sample_texts_.emplace_back(cell.text);
      sample_bytes_ += sizeof cell + cell.text.size();
    }
    sample_places_.emplace_back(place, rows_met_++);
    return sample_.size() < kSampleRecords && sample_bytes_ < kSampleBytes ? absl::OkStatus()
                                                                           : PlanAndFlushSample();
  }

  absl::Status Reject(const absl::Status& problem, const Place& place) override {
    // With --ids-file an unreadable row is fatal: skipping it could give later rows the wrong ids.
    if (ids_) return Annotate(BadFile(MessageOf(problem)), place.ToString());
    ++rows_met_;
    return SkipOrFail(problem, place);
  }

  void PassOver() override {
    if (on_record_) on_record_();
    ++rows_met_;
  }

  void Note(const std::string& note) override { handlers_.on_note(NameOf(file_) + ": " + note); }

 private:
  absl::Status ReadAll(Source& source) {
    on_record_ = source.on_record();
    if (const std::string& path = file_.options.ids_file; !path.empty()) {
      absl::StatusOr<OpenedFile> ids = OpenFile(path);
      if (!ids.ok()) return Annotate(ids.status(), "--ids-file");
      RETURN_IF_ERROR(TextDecoder().Prepare(ids_.emplace(std::move(ids->source)), ""));
    }
    // A list of words has no ids, which an update needs.
    const bool wants_text =
        file_.target.config.metric() == v1::METRIC_LEVENSHTEIN && (!file_.target.is_update || ids_);
    RETURN_IF_ERROR(
        ReadAnyFormat({source, decoder_, file_.options, *this}, file_.path, wants_text));
    if (!builder_ && !sample_.empty()) RETURN_IF_ERROR(PlanAndFlushSample());
    ASSIGN_OR_RETURN(const std::optional<Cell> spare_id, NextId());
    if (spare_id) return BadFile("it has fewer rows than --ids-file has ids");
    if (IsOneOf(last_label_, kTotalNames) && plan_.config.metric() != v1::METRIC_LEVENSHTEIN)
      Note("its last row looks like a sum, and was loaded as a point");
    return builder_ ? Flush() : absl::OkStatus();
  }

  absl::Status PlanAndFlushSample() {
    ASSIGN_OR_RETURN(plan_, MakePlan(sample_schema_, sample_, file_.options, file_.target));
    for (const std::string& note : plan_.notes) Note(note);
    handlers_.on_start(plan_);
    builder_ = std::make_unique<BatchBuilder>(plan_, sample_schema_, file_.options, decoder_);
    if (file_.target.is_update && !sample_schema_.is_table && !sample_schema_.names.empty())
      updates_ = std::make_unique<UpdateBatches>(plan_, file_.options, decoder_,
                                                 std::bind_front(&PointReader::Pass, this));
    for (const std::vector<Cell>& cells : sample_) builder_->Preview(cells);
    for (size_t at = 0; const auto& [place, row] : sample_places_)
      RETURN_IF_ERROR(AddRow(sample_schema_, sample_[at++], place, row));
    return absl::OkStatus();
  }

  absl::StatusOr<std::optional<Cell>> NextId() {
    while (ids_) {
      ASSIGN_OR_RETURN(const std::string_view line, ids_->TakeLine());
      if (line.empty()) break;
      if (!Trim(line).empty()) return Cell::Text(Trim(line));
    }
    return std::nullopt;
  }

  absl::Status AddRow(const Schema& schema, std::span<const Cell> cells, const Place& place,
                      uint64_t row) {
    ASSIGN_OR_RETURN(std::optional<Cell> id, NextId());
    if (file_.options.row_ids) id = Cell::Text(row_id_ = std::to_string(row));
    if (ids_ && !id) return BadFile("it has more rows than --ids-file has ids");
    const auto add = [&](auto& batches) {
      if (const absl::Status status = batches.Add(schema, cells, place, id); !status.ok())
        return SkipOrFail(status, place);
      ++counts_.rows;
      last_label_ = LabelOf(cells);  // Any row may be the last, and its cells will be gone.
      return batches.rows() < file_.batch_size && batches.bytes() < kMaxBatchBytes
                 ? absl::OkStatus()
                 : Flush();
    };
    return updates_ ? add(*updates_) : add(*builder_);
  }

  absl::Status Flush() {
    if (updates_) return updates_->Flush();
    return builder_->rows() == 0 ? absl::OkStatus() : Pass(builder_->Take());
  }

  // It remembers the handler's status, so that Run() can return that without the file's name in
  // front.
  absl::Status Pass(Batch batch) { return handler_status_ = handlers_.on_batch(std::move(batch)); }

  absl::Status SkipOrFail(const absl::Status& problem, const Place& place) {
    if (!file_.options.skip_bad_rows || !IsBadRow(problem) || !handler_status_.ok())
      return Annotate(problem, place.ToString());
    if (++counts_.skipped <= kSkippedRowsShown)
      Note(fmt::format("skipped {}: {}", place.ToString(), MessageOf(problem)));
    return absl::OkStatus();
  }

  const PointFile& file_;
  const PointHandlers& handlers_;
  absl::Status handler_status_;
  TextDecoder decoder_;
  std::optional<Source> ids_;
  std::function<void()> on_record_;
  PointCounts counts_;
  uint64_t rows_met_ = 0;  // Also those that were left out.
  std::string row_id_;
  std::string last_label_;

  Schema sample_schema_;
  std::vector<std::vector<Cell>> sample_;
  std::vector<std::pair<Place, uint64_t>> sample_places_;  // With the numbers of the rows.
  std::deque<std::string> sample_texts_;                   // A deque, because cells point into it.
  size_t sample_bytes_ = 0;

  Plan plan_;
  std::unique_ptr<BatchBuilder> builder_;
  std::unique_ptr<UpdateBatches> updates_;  // If set, it takes the rows instead.
};

}  // namespace

absl::StatusOr<PointCounts> ReadPoints(Source& source, const PointFile& file,
                                       const PointHandlers& handlers) {
  return PointReader(file, handlers).Run(source);
}

bool NeedsStringIds(Source& source, PointFile file) {
  bool needs = false;

  file.target.ids_as_typed = true;
  const auto check_ids = [&](const Batch& batch) {
    const auto& ids = batch.request.ids().strings();
    needs = !std::ranges::all_of(ids,
                                 [](const std::string& id) { return ParseUintId(id).has_value(); });
    return needs || ids.empty() ? absl::CancelledError() : absl::OkStatus();
  };
  ReadPoints(source, file, {.on_batch = check_ids}).IgnoreError();
  return needs;
}

std::string NameOf(const PointFile& file) {
  return file.path == "-" ? "standard input" : file.path;
}

}  // namespace farpoint::formats
