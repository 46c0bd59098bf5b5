#include "client/formats/plan.h"

#include <fmt/core.h>

#include <algorithm>
#include <map>

#include "client/formats/guess.h"
#include "client/formats/number.h"

namespace farpoint::formats {
namespace {

// Applies the flags, and has the rest guessed.
class Planner {
 public:
  Planner(const Sample& sample, const ReadOptions& options, const Target& target)
      : sample_(sample), options_(options), target_(target) {
    plan_.config = target.config;
    plan_.width = sample.width();
    plan_.filled_width = sample.FilledWidth();
  }

  absl::StatusOr<Plan> Run() && {
    RETURN_IF_ERROR(ChooseTags());
    RETURN_IF_ERROR(ChooseGivenColumns());
    RETURN_IF_ERROR(ChooseId());
    if (target_.is_update && !plan_.id && !options_.GivesIds())
      return BadFile("an update needs ids, but " + sample_.Describe() + "; pass --id-column");
    if (point_.empty()) {
      ASSIGN_OR_RETURN(point_, GuessPoint(Gather()));
    }
    if (!target_.needs_ids || options_.GivesIds()) plan_.id.reset();
    if (!target_.is_update || !point_.empty()) {
      ASSIGN_OR_RETURN(plan_.point, GuessLayout(Gather(), point_));
      RETURN_IF_ERROR(CompleteShape());
      RETURN_IF_ERROR(CompleteIds());
    }
    plan_.lacks_ids = target_.needs_ids && !plan_.id && !options_.GivesIds();
    plan_.labels = {plan_.id ? sample_.List({*plan_.id}) : "", sample_.List(plan_.point.columns),
                    sample_.List(plan_.tags)};
    return std::move(plan_);
  }

 private:
  v1::Metric metric() const { return plan_.config.metric(); }

  // pandas and R write row numbers in a first column without a name.
  bool IsIndex(size_t column) const {
    return column == 0 && sample_.named() && sample_.name(0).empty() && sample_.stats(0).filled > 0;
  }

  // A column without a name or a value, such as a delimiter at the end of each row makes, is not
  // free.
  Evidence Gather() {
    Columns free = sample_.Where([&](size_t column) {
      const bool is_blank = sample_.stats(column).filled == 0 && sample_.name(column).empty();
      return !is_blank && !IsIndex(column) && column != plan_.id &&
             std::ranges::count(plan_.tags, column) + std::ranges::count(point_, column) == 0;
    });
    return {sample_, options_, target_, std::move(free), plan_.notes};
  }

  absl::Status ChooseTags() {
    plan_.tags =
        sample_.Where([&](size_t column) { return TagKeyOf(sample_.name(column)).has_value(); });
    for (const std::string& name : options_.tag_columns) {
      const auto is_named = [&](size_t column) { return TagKeyOf(sample_.name(column)) == name; };
      if (std::ranges::any_of(plan_.tags, is_named)) continue;
      ASSIGN_OR_RETURN(const Columns columns, sample_.Find(name, "--tag-columns"));
      if (columns.size() > 1) {
        plan_.notes.push_back(fmt::format("a tag has one value, so {} gives the tags {}",
                                          Quote(name), sample_.List(columns)));
      }
      // In JSON, some records may have one value where others have a list.
      const Columns own = sample_.Where([&](size_t column) {
        return std::ranges::count(columns, column) > 0 || sample_.name(column) == name;
      });
      for (const size_t column : own) {
        if (std::ranges::count(plan_.tags, column) == 0) plan_.tags.push_back(column);
      }
    }
    return absl::OkStatus();
  }

  absl::Status ChooseGivenColumns() {
    std::map<size_t, std::string_view> given_as;
    for (const std::string& name : options_.columns) {
      ASSIGN_OR_RETURN(const Columns columns, sample_.Find(name, "--columns"));
      point_.insert(point_.end(), columns.begin(), columns.end());
      // Under a header of numbers, one may be a name and another a position.
      const std::string_view earlier = given_as.emplace(columns[0], name).first->second;
      if (earlier != name && ParsePlainUint(earlier) && ParsePlainUint(name)) {
        return BadFile(fmt::format(
            "{} and {} in --columns are one column, since names go before positions; {}", earlier,
            name, sample_.Describe()));
      }
    }
    return absl::OkStatus();
  }

  absl::Status ChooseId() {
    if (options_.id_column.empty()) {
      ASSIGN_OR_RETURN(plan_.id, GuessId(Gather(), /*has_point=*/!point_.empty()));
    } else {
      ASSIGN_OR_RETURN(const Columns columns, sample_.Find(options_.id_column, "--id-column"));
      if (columns.size() > 1)
        return BadFile("--id-column must name one column, and not " + sample_.List(columns));
      plan_.id = columns[0];
    }
    if (IsIndex(0) && plan_.id != 0U) {
      plan_.notes.emplace_back(
          "passed over the first column, which has no name; --id-column 1 makes it the ids");
    }
    return absl::OkStatus();
  }

  absl::Status CompleteShape() {
    v1::TreeConfig& config = plan_.config;
    const PointLayout& point = plan_.point;
    const size_t wanted = ColumnsOfPoint(config);
    if (point.dimension == 0 || (wanted != 0 && point.dimension != wanted)) {
      return BadFile(fmt::format(
          "a point of this tree has {} {}, but the file has {} for it{}{}; choose them with "
          "--columns, and the id with --id-column",
          wanted == 0 ? "some" : std::to_string(wanted), wanted == 1 ? "column" : "columns",
          point.dimension, point.columns.empty() ? "" : ": ", sample_.List(point.columns)));
    }
    if (metric() == v1::METRIC_LEVENSHTEIN) return absl::OkStatus();
    config.set_dimension(point.dimension);
    if (config.dtype() == v1::DTYPE_UNSPECIFIED && !HasBits(metric()))
      config.set_dtype(sample_.schema().fits_f32 ? v1::DTYPE_F32 : v1::DTYPE_F64);
    return absl::OkStatus();
  }

  absl::Status CompleteIds() {
    v1::TreeConfig& config = plan_.config;
    if (config.id_type() == v1::ID_TYPE_UNSPECIFIED) {
      const bool strings = target_.ids_as_typed ? plan_.id || !options_.ids_file.empty()
                                                : plan_.id && !sample_.stats(*plan_.id).IsWhole();
      config.set_id_type(strings ? v1::ID_TYPE_STRING : v1::ID_TYPE_UINT);
    }
    if (!target_.needs_ids || plan_.id || options_.GivesIds() ||
        config.id_type() == v1::ID_TYPE_UINT)
      return absl::OkStatus();
    if (metric() != v1::METRIC_LEVENSHTEIN) {
      return BadFile(
          fmt::format("the tree has string ids, so the file must give them, but {}; pass "
                      "--id-column, --ids-file or --row-ids",
                      sample_.Describe()));
    }
    plan_.id = point_[0];  // A text can be its own id.
    return absl::OkStatus();
  }

  const Sample& sample_;
  const ReadOptions& options_;
  const Target& target_;
  Columns point_;
  Plan plan_;
};

}  // namespace

absl::StatusOr<Plan> MakePlan(const Schema& schema, std::span<const std::vector<Cell>> sample,
                              const ReadOptions& options, const Target& target) {
  return Planner(Sample(schema, sample), options, target).Run();
}

size_t ColumnsOfPoint(const v1::TreeConfig& config) {
  if (config.metric() == v1::METRIC_LEVENSHTEIN) return 1;
  return config.metric() == v1::METRIC_HAVERSINE ? 2 : config.dimension();
}

}  // namespace farpoint::formats
