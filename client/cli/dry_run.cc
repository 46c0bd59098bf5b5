#include "client/cli/dry_run.h"

#include <fmt/core.h>

#include <algorithm>
#include <optional>

#include "client/cli/point_columns.h"
#include "client/cli/progress.h"
#include "client/cli/text.h"

namespace farpoint::cli {
namespace {

constexpr int kRowsShown = 5;

std::string IdSource(const formats::Plan& plan, const formats::ReadOptions& options) {
  if (!plan.labels.id.empty()) return plan.labels.id;
  return options.row_ids ? "--row-ids" : options.GivesIds() ? "--ids-file" : "fresh";
}

std::string DescribePoint(const v1::TreeConfig& config) {
  if (config.metric() == v1::METRIC_LEVENSHTEIN) return "a text";
  if (HasBits(config.metric())) return Pluralize(config.dimension(), "bit");
  const char* type = config.dtype() == v1::DTYPE_F32 ? "f32" : "f64";
  if (config.metric() == v1::METRIC_HAVERSINE)
    return fmt::format("latitude and longitude, {}", type);
  return fmt::format("{}-D, {}", config.dimension(), type);
}

}  // namespace

absl::Status DryRun(const formats::PointFile& file, const OutputOptions& output) {
  ASSIGN_OR_RETURN(formats::OpenedFile opened, formats::OpenFile(file.path));
  Progress progress("Reading");
  formats::Plan plan;
  std::optional<formats::Batch> first;
  uint64_t rows = 0;
  const auto on_batch = [&](formats::Batch batch) {
    progress.Update(rows += batch.places.size(), opened.fraction_read());
    if (!first) first = std::move(batch);
    return absl::OkStatus();
  };
  ASSIGN_OR_RETURN(
      const formats::PointCounts counts,
      formats::ReadPoints(opened.source, file,
                          {[&](const formats::Plan& made) { plan = made; }, on_batch,
                           [&](const std::string& note) { progress.PrintMessage(note); }}));
  progress.End();
  if (!first) return Error(kInvalidField, NameOf(file) + ": it has no row that can be loaded");

  const v1::UpsertPointsRequest& batch = first->request;
  v1::Tree tree;
  *tree.mutable_config() = plan.config;
  for (const v1::TagColumn& tag : batch.tags()) tree.add_tag_keys(tag.key());
  const PointColumns columns(tree, /*with_point=*/true, /*with_tags=*/true);
  Report report(output, "rows", columns.Names({"id"}));
  for (int row = 0; row < std::min<int>(kRowsShown, first->places.size()); ++row)
    RETURN_IF_ERROR(report.Add(
        columns.Values({plan.lacks_ids ? Value() : IdAt(batch.ids(), row)}, batch, row)));
  const std::string ids = IdSource(plan, file.options);
  const std::string id_type = plan.config.id_type() == v1::ID_TYPE_STRING ? "string" : "uint";
  return report.Finish(
      {{"row_count", counts.rows},
       {"skipped_count", counts.skipped},
       {"dimension", uint64_t{plan.config.dimension()}},
       {"id_type", id_type},
       {"id_from", ids},
       {"point_from", plan.labels.point},
       {"tags_from", plan.labels.tags}},
      fmt::format("It would load {}{}. Ids: {} ({}). Point: {} ({}). Tags: {}.",
                  Pluralize(counts.rows, "row"),
                  counts.skipped > 0 ? " and skip " + GroupDigits(counts.skipped) : "", ids,
                  id_type, plan.labels.point, DescribePoint(plan.config),
                  plan.labels.tags.empty() ? "none" : plan.labels.tags));
}

}  // namespace farpoint::cli
