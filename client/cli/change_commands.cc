// The commands that change or remove stored points.
#include <fmt/core.h>

#include <algorithm>

#include "client/cli/commands.h"
#include "client/cli/inputs.h"
#include "client/cli/settings.h"
#include "client/cli/text.h"
#include "client/formats/point_reader.h"

namespace farpoint::cli {
namespace {

// A request for the points that --id and the filter choose.
template <typename Request>
absl::StatusOr<Request> NewChange(const Arguments& arguments, const v1::Tree& tree) {
  Request request;
  request.set_tree(arguments.tree);
  if (!arguments.ids.empty()) {
    ASSIGN_OR_RETURN(*request.mutable_ids(), ParseIds("--id", arguments.ids, tree.config()));
  }
  ASSIGN_OR_RETURN(v1::Filter filter, ParseFilter(arguments.filter, tree));
  if (!filter.conditions().empty()) *request.mutable_filter() = std::move(filter);
  return request;
}

// "3 of the 5 points named", or "3 points" if none were named.
std::string CountAmong(uint64_t count, uint64_t named) {
  if (named == 0) return Pluralize(count, "point");
  return fmt::format("{} of the {} named", GroupDigits(count), Pluralize(named, "point"));
}

// Adds what --point, --text, --set and --ttl change.
absl::Status AddChanges(const Arguments& arguments, const v1::TreeConfig& config,
                        const Settings& tags, v1::UpdatePointsRequest& request) {
  if (!arguments.points.empty() || !arguments.texts.empty()) {
    ASSIGN_OR_RETURN(*request.mutable_points(), ParsePoints(arguments, config));
  }
  for (const auto& [key, value] : tags) *request.add_tags() = MakeTag(key, {value});
  if (arguments.ttl_seconds) request.add_ttl_seconds(*arguments.ttl_seconds);
  return absl::OkStatus();
}

bool ChangesAnything(const v1::UpdatePointsRequest& request) {
  return request.has_points() || !request.tags().empty() || !request.ttl_seconds().empty();
}

// Sends each batch of a file as an update, with the filter and the changes of `common`.
absl::Status UpdateFromFile(const Client& client, const Arguments& arguments, const v1::Tree& tree,
                            const v1::UpdatePointsRequest& common) {
  const formats::PointFile file{arguments.file,
                                arguments.read,
                                {.config = tree.config(), .is_update = true},
                                arguments.batch_size};
  ASSIGN_OR_RETURN(formats::OpenedFile opened, formats::OpenFile(file.path));
  Progress progress("Updating");
  v1::UpdatePointsResponse last;
  uint64_t rows = 0;
  uint64_t updated = 0;
  const auto send = [&](formats::Batch batch) -> absl::Status {
    v1::UpdatePointsRequest request = common;
    request.mutable_ids()->Swap(batch.request.mutable_ids());
    if (batch.request.has_points()) request.mutable_points()->Swap(batch.request.mutable_points());
    for (v1::TagColumn& tag : *batch.request.mutable_tags()) {
      if (std::ranges::count(common.tags(), tag.key(), &v1::TagColumn::key) == 0)
        request.add_tags()->Swap(&tag);
    }
    if (!ChangesAnything(request)) return absl::OkStatus();
    ASSIGN_OR_RETURN(last, client.UpdatePoints(request));
    updated += last.updated_count();
    progress.Update(rows += batch.places.size(), opened.fraction_read());
    return absl::OkStatus();
  };
  const absl::StatusOr<formats::PointCounts> counts = formats::ReadPoints(
      opened.source, file,
      {.on_batch = send, .on_note = [&](const std::string& note) { progress.PrintMessage(note); }});
  progress.End();
  if (!counts.ok())
    return {counts.status().code(),
            fmt::format("{}. Before that, {} applied.", MessageOf(counts.status()),
                        Pluralize(rows, "row") + (rows == 1 ? " was" : " were"))};
  if (rows == 0 && counts->rows + counts->skipped > 0) {
    return Error(kInvalidField, NameOf(file) +
                                    ": it has no row with a point or a tag; name the "
                                    "columns with --columns or --tag-columns");
  }
  return Print(arguments.output,
               {{"row_count", counts->rows},
                {"skipped_count", counts->skipped},
                {"updated_count", updated},
                {"point_count", rows > 0 ? last.point_count() : tree.point_count()},
                {"version", std::max(last.version(), tree.version())}},
               fmt::format("Updated {}.", CountAmong(updated, counts->rows)));
}

}  // namespace

absl::Status Update(const Client& client, const Arguments& arguments) {
  ASSIGN_OR_RETURN(const v1::Tree tree, FetchTree(client, arguments.tree));
  ASSIGN_OR_RETURN(const Settings settings, ParseSettings(arguments.settings, tree));
  ASSIGN_OR_RETURN(auto request, NewChange<v1::UpdatePointsRequest>(arguments, tree));
  RETURN_IF_ERROR(AddChanges(arguments, tree.config(), settings, request));
  if (!arguments.file.empty()) return UpdateFromFile(client, arguments, tree, request);
  if (!request.has_ids() && !request.has_filter())
    return Error(kInvalidField, "choose the points with --id, --where, --box, --ball or a FILE");
  if (!ChangesAnything(request))
    return Error(kInvalidField, "say what changes with --point, --text, --set or --ttl");
  ASSIGN_OR_RETURN(const v1::UpdatePointsResponse response, client.UpdatePoints(request));
  Fields fields{{"version", response.version()},
                {"updated_count", response.updated_count()},
                {"point_count", response.point_count()}};
  if (request.has_ids()) {
    std::vector<Value> ids(CountOf(response.ids()));
    for (int row = 0; row < std::ssize(ids); ++row) ids[row] = IdAt(response.ids(), row);
    fields.emplace_back("ids", ArrayOf(ids));
  }
  return Print(
      arguments.output, fields,
      fmt::format("Updated {}.", CountAmong(response.updated_count(), arguments.ids.size())));
}

absl::Status Delete(const Client& client, const Arguments& arguments) {
  ASSIGN_OR_RETURN(const v1::Tree tree, FetchTree(client, arguments.tree));
  ASSIGN_OR_RETURN(const auto request, NewChange<v1::DeletePointsRequest>(arguments, tree));
  ASSIGN_OR_RETURN(const v1::DeletePointsResponse response, client.DeletePoints(request));
  return Print(arguments.output,
               {{"version", response.version()},
                {"deleted_count", response.deleted_count()},
                {"point_count", response.point_count()}},
               fmt::format("Deleted {}. {} now has {}.",
                           CountAmong(response.deleted_count(), arguments.ids.size()),
                           arguments.tree, Pluralize(response.point_count(), "point")));
}

}  // namespace farpoint::cli
