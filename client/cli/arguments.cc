// The commands and their flags.
#include "client/cli/arguments.h"

#include <algorithm>
#include <array>
#include <iostream>

#include "absl/strings/str_join.h"
#include "client/cli/commands.h"
#include "client/cli/flags.h"
#include "client/cli/suggest.h"

namespace farpoint::cli {
namespace {

constexpr char kExamples[] = R"(Examples:
  farpoint load cities cities.csv --create --metric haversine
  farpoint nearest cities --point=48.8584,2.2945 -k 3
  farpoint kcenter cities -k 100 --format json
  farpoint net cities --radius 250km --format csv

`farpoint help COMMAND` lists a command's options.)";

class Parser {
 public:
  Parser() {
    app_.set_version_flag("--version", "farpoint " FARPOINT_VERSION);
    app_.get_formatter()->column_width(32);
    app_.require_subcommand(0, 1);
    app_.footer(kExamples);
    AddCommonFlags(app_, arguments_);
    AddTreeCommands();
    AddPointCommands();
    AddSearchCommands();
    AddOrderCommands();
    AddServerCommands();
    AddHelpCommand();
    for (CLI::App* command : app_.get_subcommands(nullptr)) AddCommonFlags(*command, arguments_);
  }

  absl::StatusOr<std::optional<Arguments>> Parse(int argc, const char* const* argv) {
    RETURN_IF_ERROR(ReadEnvironment(arguments_));
    try {
      app_.parse(argc, argv);
    } catch (const CLI::CallForVersion& done) {
      app_.exit(done);
      return std::nullopt;
    } catch (const CLI::Success& done) {
      RETURN_IF_ERROR(CheckCommandName());
      app_.exit(done);
      return std::nullopt;
    } catch (const CLI::ParseError& error) {
      RETURN_IF_ERROR(CheckCommandName());
      const std::vector<CLI::App*> commands = app_.get_subcommands();
      return Error(kInvalidField, std::string(error.what()) + "; see farpoint " +
                                      (commands.empty() ? "" : commands[0]->get_name() + " ") +
                                      "--help");
    }
    if (app_.get_subcommand("help")->parsed()) {
      RETURN_IF_ERROR(PrintHelp());
      return std::nullopt;
    }
    if (arguments_.command == nullptr) {
      std::cerr << app_.help() << '\n';
      return Error(kInvalidField, "name one of the commands above");
    }
    return std::move(arguments_);
  }

 private:
  // Fails if a word that names no command stands where the command should. An unknown option there
  // is left to CLI11's own error, since the word after it may be its value.
  absl::Status CheckCommandName() {
    std::vector<std::string> unparsed = unparsed_before_command_.value_or(app_.remaining());
    std::erase(unparsed, "--");
    if (unparsed.empty() || unparsed[0].starts_with('-')) return absl::OkStatus();
    return UnknownCommand(unparsed[0]);
  }

  absl::Status UnknownCommand(const std::string& word) {
    std::vector<std::string> names;
    for (const CLI::App* command : app_.get_subcommands(nullptr))
      names.push_back(command->get_name());
    const std::vector<std::string> suggestions = SuggestNames(word, names);
    return Error(
        kInvalidField,
        Quote(word) + " is not a command; " +
            (suggestions.empty() ? "`farpoint help` lists them"
                                 : "did you mean `" + absl::StrJoin(suggestions, "` or `") + "`?"));
  }

  // Answers `help` or `help COMMAND` with the text that --help prints.
  absl::Status PrintHelp() {
    app_.clear();  // Otherwise CLI11 describes the command that it parsed, which is `help`.
    if (!help_topic_) {
      std::cout << app_.help();
      return absl::OkStatus();
    }
    for (const CLI::App* command : app_.get_subcommands(nullptr)) {
      if (command->get_name() != *help_topic_) continue;
      std::cout << command->help(app_.get_name());
      return absl::OkStatus();
    }
    return UnknownCommand(*help_topic_);
  }

  CLI::App& Add(const std::string& name, Command command, const std::string& help,
                const std::string& example) {
    CLI::App& app = *app_.add_subcommand(name, help)->group(group_);
    app.footer("Example:\n  farpoint " + name + " " + example);
    app.preparse_callback([this, command](size_t) {
      arguments_.command = command;
      unparsed_before_command_ = app_.remaining();
    });
    return app;
  }
  CLI::App& AddOnTree(const std::string& name, Command command, const std::string& help,
                      const std::string& example) {
    CLI::App& app = Add(name, command, help, example);
    app.add_option("NAME", arguments_.tree, "The tree")->required();
    return app;
  }
  CLI::Option* AddK(CLI::App& app, const std::string& help) {
    return AddCount(app, "-k", [this](uint32_t k) { arguments_.k = k; }, help)->required();
  }
  void AddRadius(CLI::App& app) {
    app.add_option("--radius", arguments_.radius,
                   "Inclusive; on a haversine tree also as 50km or 3mi")
        ->required()
        ->type_name("R");
  }
  CLI::Option* AddWatch(CLI::App& app, const std::string& help) {
    return app.add_flag("--watch", arguments_.watch, help);
  }
  void AddEpsilon(CLI::App& app) {
    app.add_option("--epsilon", arguments_.epsilon,
                   "Allow distances to be off by a factor of 1 + E, for speed")
        ->type_name("E");
  }
  // Adds --id, which takes a list, as in --id A B C. The ids after the first are collected from
  // CLI11's extra arguments, because its own lists would split an id such as "[a,b]".
  void AddIdList(CLI::App& app) {
    AddRepeated(app, "--id", arguments_.ids, "One or more; with a filter, those of them that match")
        ->type_name("ID");
    app.allow_extras()->final_callback([this, &app] {
      for (const std::string& id : app.remaining()) {
        if (id.starts_with('-')) throw CLI::ExtrasError({id});
        arguments_.ids.push_back(id);
      }
    });
  }

  void AddTreeCommands() {
    group_ = "Trees";
    AddConfigFlags(AddOnTree("create", Create, "Make an empty tree",
                             "scan --metric euclidean --dim 3 --dtype f32"),
                   arguments_.config)
        ->required();
    Add("list", List, "List the trees", "--format csv");
    AddOnTree("info", Info, "Describe a tree", "cities --format json");
    AddOnTree("drop", Drop, "Remove a tree and its points", "cities");
    AddOnTree("merge", Merge, "Add the points of another tree", "all --from today")
        .add_option("--from", arguments_.other_tree, "It stays as it is, and wins on an id in both")
        ->required()
        ->type_name("OTHER");
    AddChoice<v1::Refinement>(
        AddOnTree("compact", Compact, "Join a tree's segments now, and refine its order", "cities"),
        "--refine",
        {{"exact", v1::REFINEMENT_EXACT},
         {"near-exact", v1::REFINEMENT_NEAR_EXACT},
         {"none", v1::REFINEMENT_NONE}},
        [this](v1::Refinement refinement) { arguments_.refinement = refinement; }, "Default exact");
    AddOnTree("verify", Verify, "Audit a tree", "cities");
  }

  void AddPointCommands() {
    group_ = "Points";
    CLI::App& load = AddOnTree("load", Load, "Write the points of a file",
                               "cities cities.csv --create --metric haversine");
    AddLoadFlags(load, arguments_)->required();
    load.add_option("--min-separation", arguments_.min_separation,
                    "Store only the rows that are farther than this from all other points")
        ->type_name("R");
    load.add_flag("--dry-run", arguments_.dry_run,
                  "Show how the file is read, and its first rows; write nothing");
    CLI::Option* create = load.add_flag("--create", arguments_.create,
                                        "Make the tree if it is missing; the file shows the rest");
    create->needs(AddConfigFlags(load, arguments_.config));

    CLI::App& update = AddOnTree("update", Update, "Change the position, tags or expiry of points",
                                 "fleet --id 17 --where status=free --set status=busy");
    CLI::Option* file = AddLoadFlags(update, arguments_);
    AddList(update, "--id", arguments_.ids, "The points; with a filter, those of them that match")
        ->type_name("ID")
        ->excludes(file);
    AddRepeated(update, "--point", arguments_.points, "The new coordinates, or bits")
        ->type_name("X,Y")
        ->excludes(file);
    AddRepeated(update, "--text", arguments_.texts, "The new text")->type_name("S")->excludes(file);
    AddRepeated(update, "--set", arguments_.settings, "A tag's new value; TAG= removes the tag")
        ->type_name("TAG=VALUE");
    AddFilterFlags(update, arguments_.filter);

    CLI::App& out =
        AddOnTree("export", Export, "Write a tree's points to a file", "cities cities.jsonl.gz");
    out.add_option("FILE", arguments_.file,
                   "Its extension gives the format; by default, standard output");
    out.add_option("--output-format", arguments_.output_format, "csv, jsonl, npy or ply")
        ->type_name("F");
    out.add_option("--ids-file", arguments_.read.ids_file,
                   "Also write the ids, one a line, for a format that has none")
        ->type_name("FILE");
    AddScopeFlags(out, arguments_);

    CLI::App& remove =
        AddOnTree("delete", Delete, "Remove points by id or by filter", "cities --id 17 42");
    AddIdList(remove);
    AddFilterFlags(remove, arguments_.filter);
    remove.parse_complete_callback([&remove] {
      if (remove.count("--help") > 0) return;
      const auto is_given = [&](const char* flag) { return remove.count(flag) > 0; };
      if (std::ranges::none_of(std::array{"--id", "--where", "--box", "--ball", "--exclude-id"},
                               is_given))
        throw CLI::RequiredError("--id or --where");
    });
  }

  void AddSearchCommands() {
    group_ = "Searches";
    CLI::App& nearest = AddOnTree("nearest", Nearest, "The k nearest points to each query",
                                  "cities --point=48.8584,2.2945 -k 3");
    AddK(nearest, "Neighbors for each query");
    nearest.add_option("--max-distance", arguments_.max_distance, "No farther neighbor is wanted")
        ->type_name("R");
    AddQueryFlags(nearest, arguments_);
    AddEpsilon(nearest);

    CLI::App& within = AddOnTree("within", Within, "The points within a radius of each query",
                                 "cities --point=48.8584,2.2945 --radius 50km");
    AddRadius(within);
    CLI::Option* count = within.add_flag("--count", arguments_.count_only, "Only count them");
    AddWatch(within, "Go on, with a row for each point that enters or leaves")->excludes(count);
    AddQueryFlags(within, arguments_);
    AddEpsilon(within);

    CLI::App& farthest = AddOnTree("farthest", Farthest, "The k farthest points from each query",
                                   "cities --point=48.8584,2.2945 -k 3");
    AddK(farthest, "Points for each query");
    AddQueryFlags(farthest, arguments_);

    CLI::App& hausdorff =
        AddOnTree("hausdorff", Hausdorff, "How far two trees stray from each other, and where",
                  "today yesterday --directed");
    hausdorff.add_option("OTHER", arguments_.other_tree, "The other tree")->required();
    hausdorff.add_flag("--directed", arguments_.directed, "Only from NAME to OTHER");
    AddEpsilon(hausdorff);
    AddScopeFlags(hausdorff, arguments_);
    AddRepeated(hausdorff, "--other-where", arguments_.other_where, "As --where, for OTHER")
        ->type_name("TAG=VALUE");
  }

  void AddOrderCommands() {
    group_ = "The greedy order";
    CLI::App& prefix = AddOnTree("prefix", Prefix, "The first k points: an evenly spread sample",
                                 "cities -k 1000 --format csv");
    AddK(prefix, "Points in the sample");
    AddOrderFlags(prefix, arguments_);

    CLI::App& net =
        AddOnTree("net", Net, "The shortest prefix that covers all points within a radius",
                  "cities --radius 250km");
    AddRadius(net);
    AddOrderFlags(net, arguments_);

    CLI::App& kcenter =
        AddOnTree("kcenter", KCenter, "k centers, within twice the best covering radius",
                  "cities -k 100 --format json");
    AddK(kcenter, "Centers to choose");
    kcenter.add_flag("--sizes", arguments_.sizes,
                     "Add a column for the points that each center serves");
    AddOrderFlags(kcenter, arguments_);

    CLI::App& assign =
        AddOnTree("assign", Assign, "Each point's nearest center", "cities -k 100 --format csv");
    AddK(assign, "Centers to choose; leave it out to assign to the seeds alone")->required(false);
    AddOrderFlags(assign, arguments_);

    for (CLI::App* app : {&prefix, &net, &kcenter, &assign}) AddColumnFlags(*app, arguments_);
    for (CLI::App* app : {&prefix, &net, &kcenter})
      AddWatch(*app, "Go on, and print the answer again whenever it changes");
    for (CLI::App* app : {&kcenter, &assign}) {
      AddCount(
          *app, "--outliers", [this](uint32_t count) { arguments_.outliers = count; },
          "How many points may stay uncovered");
    }

    CLI::App& coverage =
        AddOnTree("coverage", Coverage, "The covering radius for each number of centers",
                  "cities -k 1000 --format csv");
    AddK(coverage, "The most centers");
    AddOrderFlags(coverage, arguments_);
  }

  void AddServerCommands() {
    group_ = "The server";
    Add("health", Health, "Succeed if the server is serving", "--wait 60")
        .add_option("--wait", arguments_.wait_seconds, "Keep asking for this long")
        ->type_name("SECONDS");
    Add("backup", Backup, "Back up all trees into the server's --backup-dir", "");
  }

  // `help` has no Command: Parse() answers it, so that no client is made.
  void AddHelpCommand() {
    group_ = "Help";
    Add("help", nullptr, "List the commands, or the options of one", "nearest")
        .add_option_function<std::string>(
            "COMMAND", [this](const std::string& name) { help_topic_ = name; },
            "The command to describe");
  }

  CLI::App app_{"The command line of Farpoint: exact proximity search on live data.", "farpoint"};
  std::string group_;
  Arguments arguments_;
  std::optional<std::string> help_topic_;
  // The arguments that CLI11 did not recognize ahead of the command. Unset until it finds one.
  std::optional<std::vector<std::string>> unparsed_before_command_;
};

}  // namespace

absl::StatusOr<std::optional<Arguments>> ParseArguments(int argc, const char* const* argv) {
  return Parser().Parse(argc, argv);
}

}  // namespace farpoint::cli
