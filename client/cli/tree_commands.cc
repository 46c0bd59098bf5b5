// The commands that manage trees and the server.
#include <fmt/core.h>

#include <algorithm>
#include <chrono>
#include <thread>

#include "absl/strings/ascii.h"
#include "client/cli/commands.h"
#include "client/cli/inputs.h"
#include "client/cli/text.h"

namespace farpoint::cli {
namespace {

// Returns an enum value as the output spells it: GUARANTEE_BALL_TREE is "ball-tree". An unspecified
// or unknown value is an empty cell.
template <typename Enum>
Value EnumName(Enum value) {
  const auto& type = *google::protobuf::GetEnumDescriptor<Enum>();
  const auto* entry = type.FindValueByNumber(value);
  if (value == 0 || entry == nullptr) return {};
  const size_t prefix = type.value(0)->name().rfind('_') + 1;
  std::string word = absl::AsciiStrToLower(entry->name().substr(prefix));
  std::ranges::replace(word, '_', '-');
  return word;
}

Fields Summary(const v1::Tree& tree) {
  const v1::TreeConfig& config = tree.config();
  return {{"name", tree.name()},
          {"metric", EnumName(config.metric())},
          {"dimension", config.dimension() > 0 ? Value(Count{config.dimension()}) : Value()},
          {"dtype", EnumName(config.dtype())},
          {"id_type", EnumName(config.id_type())},
          {"point_count", Count{tree.point_count()}},
          {"version", tree.version()},
          {"state", EnumName(tree.state())},
          {"segment_count", Count{tree.segment_count()}},
          {"memory_bytes", Bytes{tree.memory_bytes()}}};
}

Fields Details(const v1::Tree& tree, const Fields& more = {}) {
  const v1::MergeConstants& constants = tree.config().merge_constants();
  Fields fields = Summary(tree);
  fields.insert(
      fields.end(),
      {{"deleted_count", Count{tree.deleted_count()}},
       {"merge_backlog", Count{tree.merge_backlog()}},
       {"tag_keys", ArrayOf({tree.tag_keys().begin(), tree.tag_keys().end()})},
       {"guarantee", EnumName(tree.guarantee())},
       {"greedy_factor", tree.has_greedy_factor() ? Value(tree.greedy_factor()) : Value()},
       {"merge_strategy", EnumName(tree.config().merge_strategy())},
       {"lazy_move", constants.lazy_move()},
       {"cell_approximation", constants.cell_approximation()},
       {"tidy", constants.tidy()},
       {"bucket_ratio", constants.bucket_ratio()},
       {"bucket_count", Count{constants.bucket_count()}}});
  fields.insert(fields.end(), more.begin(), more.end());
  return fields;
}

std::string DescribeStructure(const v1::Tree& tree) {
  return fmt::format("{} in {}, guarantee {}", Pluralize(tree.point_count(), "point"),
                     Pluralize(tree.segment_count(), "segment"),
                     ForTable(EnumName(tree.guarantee())));
}

// Runs `call`, and shows a progress line if it takes long.
auto WithProgress(const std::string& activity, auto call) {
  const Progress progress(activity);
  return call();
}

}  // namespace

absl::Status Health(const Client& client, const Arguments& arguments) {
  const auto start = std::chrono::steady_clock::now();
  absl::StatusOr<bool> serving = client.IsServing();
  while (!serving.value_or(false) && std::chrono::steady_clock::now() - start <
                                         std::chrono::duration<double>(arguments.wait_seconds)) {
    std::this_thread::sleep_for(std::chrono::milliseconds(50));
    serving = client.IsServing();
  }
  RETURN_IF_ERROR(serving.status());
  const std::string status = *serving ? "SERVING" : "NOT_SERVING";
  RETURN_IF_ERROR(Print(arguments.output, {{"status", status}}, status));
  return *serving ? absl::OkStatus()
                  : Error(kNotServing,
                          "the server is starting up, shutting down, or a replica that has "
                          "stopped; its log says which");
}

absl::Status List(const Client& client, const Arguments& arguments) {
  std::vector<std::string> columns;
  for (const auto& [name, value] : Summary({})) columns.push_back(name);
  Report report(arguments.output, "trees", columns);
  v1::ListTreesRequest request;
  do {
    ASSIGN_OR_RETURN(const v1::ListTreesResponse page, client.ListTrees(request));
    for (const v1::Tree& tree : page.trees()) {
      std::vector<Value> row;
      for (const auto& [name, value] : Summary(tree)) row.push_back(value);
      RETURN_IF_ERROR(report.Add(row));
    }
    request.set_page_token(page.next_page_token());
  } while (!request.page_token().empty());
  return report.Finish({});
}

absl::Status Info(const Client& client, const Arguments& arguments) {
  ASSIGN_OR_RETURN(const v1::Tree tree, FetchTree(client, arguments.tree));
  return Print(arguments.output, Details(tree));
}

absl::Status Create(const Client& client, const Arguments& arguments) {
  v1::CreateTreeRequest request;
  request.set_tree(arguments.tree);
  *request.mutable_config() = arguments.config;
  const absl::StatusOr<v1::CreateTreeResponse> response = client.CreateTree(request);
  if (MetadataOf(response.status())["field"] == "config.dimension")
    return Annotate(response.status(), "--dim");
  RETURN_IF_ERROR(response.status());
  return Print(arguments.output, Details(response->tree()),
               fmt::format("Created {}.", arguments.tree));
}

absl::Status Drop(const Client& client, const Arguments& arguments) {
  v1::DeleteTreeRequest request;
  request.set_tree(arguments.tree);
  RETURN_IF_ERROR(client.DeleteTree(request).status());
  return Print(arguments.output, {{"name", arguments.tree}},
               fmt::format("Dropped {}.", arguments.tree));
}

absl::Status Compact(const Client& client, const Arguments& arguments) {
  v1::CompactTreeRequest request;
  request.set_tree(arguments.tree);
  request.set_refinement(arguments.refinement);
  ASSIGN_OR_RETURN(const auto response,
                   WithProgress("Compacting", [&] { return client.CompactTree(request); }));
  return Print(
      arguments.output,
      Details(response.tree(), {{"distance_evaluations", Count{response.distance_evaluations()}}}),
      fmt::format("Compacted {}: {}.", arguments.tree, DescribeStructure(response.tree())));
}

absl::Status Verify(const Client& client, const Arguments& arguments) {
  v1::VerifyTreeRequest request;
  request.set_tree(arguments.tree);
  ASSIGN_OR_RETURN(const auto response,
                   WithProgress("Verifying", [&] { return client.VerifyTree(request); }));
  Report report(arguments.output, "segments",
                {"point_count", "deleted_count", "depth", "guarantee", "exact_prefix"});
  for (const auto& segment : response.segments()) {
    RETURN_IF_ERROR(report.Add({Count{segment.point_count()}, Count{segment.deleted_count()},
                                Count{segment.depth()}, EnumName(segment.guarantee()),
                                Count{segment.exact_prefix()}}));
  }
  return report.Finish(
      Details(response.tree(), {{"depth", Count{response.depth()}},
                                {"distance_evaluations", Count{response.distance_evaluations()}}}),
      fmt::format("{} is sound: {}, depth {}.", arguments.tree, DescribeStructure(response.tree()),
                  response.depth()));
}

absl::Status Merge(const Client& client, const Arguments& arguments) {
  v1::MergeTreesRequest request;
  request.set_tree(arguments.tree);
  request.set_source_tree(arguments.other_tree);
  ASSIGN_OR_RETURN(const auto response,
                   WithProgress("Merging", [&] { return client.MergeTrees(request); }));
  return Print(arguments.output,
               {{"version", response.version()},
                {"source_version", response.source_version()},
                {"upserted_count", response.upserted_count()},
                {"replaced_count", response.replaced_count()},
                {"point_count", response.point_count()}},
               fmt::format("Merged {} into {}, replacing {}. It now has {}.",
                           Pluralize(response.upserted_count(), "point"), arguments.tree,
                           GroupDigits(response.replaced_count()),
                           Pluralize(response.point_count(), "point")));
}

absl::Status Backup(const Client& client, const Arguments& arguments) {
  ASSIGN_OR_RETURN(const auto response,
                   WithProgress("Backing up", [&] { return client.CreateBackup({}); }));
  const Bytes size{response.size_bytes()};
  return Print(arguments.output,
               {{"backup_id", uint64_t{response.backup_id()}},
                {"unix_seconds", static_cast<uint64_t>(response.unix_seconds())},
                {"size_bytes", size}},
               fmt::format("Made backup {}, of {}.", response.backup_id(), ForTable(size)));
}

}  // namespace farpoint::cli
