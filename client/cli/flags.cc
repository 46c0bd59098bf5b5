#include "client/cli/flags.h"

#include <cmath>
#include <cstdlib>
#include <limits>

#include "absl/strings/ascii.h"
#include "absl/strings/str_split.h"
#include "base/files.h"
#include "client/formats/number.h"

namespace farpoint::cli {
namespace {

ClientTls& TlsOf(Arguments& arguments) {
  std::optional<ClientTls>& tls = arguments.client.tls;
  return tls ? *tls : tls.emplace();
}

void SetKeyFromFile(const std::string& path, Arguments& arguments) {
  const absl::StatusOr<std::string> text = ReadFile(path);
  if (!text.ok()) throw CLI::ValidationError("--api-key-file", MessageOf(text.status()));
  arguments.client.api_key = formats::Trim(*text);
}

void SetTimeout(const std::string& text, Arguments& arguments) {
  const double seconds = formats::ParsePlainNumber(text).value_or(0);
  if (const bool in_range = seconds > 0 && seconds < 1e9; !in_range)
    throw CLI::ValidationError("--timeout", Quote(text) + " is not a number of seconds above 0");
  arguments.client.timeout = std::chrono::milliseconds(std::llround(std::ceil(seconds * 1000)));
}

}  // namespace

CLI::Option* AddCount(CLI::App& app, const std::string& flag,
                      const std::function<void(uint32_t)>& set, const std::string& help) {
  const auto parse = [=](const std::string& text) {
    const std::optional<uint64_t> count = formats::ParsePlainUint(text);
    if (!count) throw CLI::ValidationError(flag, Quote(text) + " is not a whole number");
    set(std::min<uint64_t>(*count, std::numeric_limits<uint32_t>::max()));
  };
  return app.add_option_function<std::string>(flag, parse, help)->type_name("N");
}

CLI::Option* AddRepeated(CLI::App& app, const std::string& flag, std::vector<std::string>& values,
                         const std::string& help) {
  return app.add_option(flag, values, help)->allow_extra_args(false);
}

// With a bound on the list, CLI11 does not split a value such as "[a,b]".
CLI::Option* AddList(CLI::App& app, const std::string& flag, std::vector<std::string>& values,
                     const std::string& help) {
  constexpr int kMaxValues = 1 << 20;
  return AddRepeated(app, flag, values, help)->expected(1, kMaxValues)->allow_extra_args(false);
}

absl::Status ReadEnvironment(Arguments& arguments) {
  // NOLINTNEXTLINE(concurrency-mt-unsafe): no thread runs yet.
  if (const char* key = std::getenv("FARPOINT_API_KEY")) arguments.client.api_key = key;
  CLI::App app;
  AddCommonFlags(app, arguments);
  for (CLI::Option* option : app.get_options()) {
    std::string name = absl::AsciiStrToUpper(option->get_single_name());
    std::ranges::replace(name, '-', '_');
    if (option != app.get_help_ptr()) option->envname("FARPOINT_" + name);
  }
  try {
    app.parse(std::vector<std::string>());
  } catch (const CLI::ParseError& error) {
    return Error(kInvalidField, std::string("the FARPOINT_* variable of ") + error.what());
  }
  return absl::OkStatus();
}

void AddCommonFlags(CLI::App& app, Arguments& arguments) {
  const std::string group = "Common options, also as FARPOINT_SERVER and so on";
  const auto add = [&](const std::string& flag, const std::string& type, const std::string& help,
                       const std::function<void(const std::string&)>& set) {
    app.add_option_function<std::string>(flag, set, help)->type_name(type)->group(group);
  };
  add("--server", "HOST:PORT", "The server, or its replicas between commas; default 127.0.0.1:7447",
      [&](const std::string& list) {
        arguments.client.servers = absl::StrSplit(list, ',', absl::SkipEmpty());
      });
  AddChoice<OutputFormat>(
      app, "--format",
      {{"table", OutputFormat::kTable}, {"csv", OutputFormat::kCsv}, {"json", OutputFormat::kJson}},
      [&](OutputFormat format) { arguments.output.format = format; },
      "Of the output; default table")
      ->group(group);
  app.add_flag_callback(
         "--spreadsheet", [&] { arguments.output.spreadsheet = arguments.read.spreadsheet = true; },
         "CSV in which a cell such as =1+1 stays text")
      ->group(group);
  add("--timeout", "SECONDS", "For each call; by default there is none",
      [&](const std::string& text) { SetTimeout(text, arguments); });
  add("--api-key-file", "FILE", "Holds the API key; or set FARPOINT_API_KEY",
      [&](const std::string& path) { SetKeyFromFile(path, arguments); });
  app.add_flag_callback(
         "--tls", [&] { TlsOf(arguments); }, "Use TLS, and trust the system's authorities")
      ->group(group);
  add("--tls-ca", "FILE", "Use TLS, and trust this authority",
      [&](const std::string& path) { TlsOf(arguments).ca = path; });
  add("--client-cert", "FILE", "A certificate for mutual TLS",
      [&](const std::string& path) { TlsOf(arguments).certificate = path; });
  add("--client-key", "FILE", "Its private key",
      [&](const std::string& path) { TlsOf(arguments).key = path; });
}

CLI::Option* AddConfigFlags(CLI::App& app, v1::TreeConfig& config) {
  CLI::Option* metric = AddChoice<v1::Metric>(
      app, "--metric",
      {{"euclidean", v1::METRIC_EUCLIDEAN},
       {"manhattan", v1::METRIC_MANHATTAN},
       {"chebyshev", v1::METRIC_CHEBYSHEV},
       {"angular", v1::METRIC_ANGULAR},
       {"cosine", v1::METRIC_ANGULAR},
       {"haversine", v1::METRIC_HAVERSINE},
       {"hamming", v1::METRIC_HAMMING},
       {"jaccard", v1::METRIC_JACCARD},
       {"tanimoto", v1::METRIC_JACCARD},
       {"levenshtein", v1::METRIC_LEVENSHTEIN}},
      [&](v1::Metric value) { config.set_metric(value); }, "How distance is measured");
  AddCount(
      app, "--dim", [&](uint32_t value) { config.set_dimension(value); },
      "Coordinates of a point, or bits for hamming and jaccard");
  AddChoice<v1::Dtype>(
      app, "--dtype", {{"f64", v1::DTYPE_F64}, {"f32", v1::DTYPE_F32}},
      [&](v1::Dtype value) { config.set_dtype(value); }, "How coordinates are stored");
  AddChoice<v1::IdType>(
      app, "--ids", {{"uint", v1::ID_TYPE_UINT}, {"string", v1::ID_TYPE_STRING}},
      [&](v1::IdType value) { config.set_id_type(value); }, "The type of the ids");
  AddChoice<v1::MergeStrategy>(
      app, "--merge", {{"auto", v1::MERGE_STRATEGY_AUTO}, {"linear", v1::MERGE_STRATEGY_LINEAR}},
      [&](v1::MergeStrategy value) { config.set_merge_strategy(value); },
      "linear always joins trees with GTMerge");

  const std::string group =
      "Constants of GTMerge, with 1 < tidy * bucket-ratio < lazy-move < cell-approximation";
  const auto add = [&](const std::string& flag, void (v1::MergeConstants::*set)(double),
                       const std::string& help) {
    const auto take = [&config, flag, set](double value) {
      // The server checks the range, but it would take 0 as a request for the default.
      if (value == 0) throw CLI::ValidationError(flag, "it must be at least 1");
      (config.mutable_merge_constants()->*set)(value);
    };
    app.add_option_function<double>(flag, take, help)->group(group);
  };
  add("--lazy-move", &v1::MergeConstants::set_lazy_move, "Default 1.25");
  add("--cell-approximation", &v1::MergeConstants::set_cell_approximation, "Default 1.5");
  add("--tidy", &v1::MergeConstants::set_tidy, "Default 1.1");
  add("--bucket-ratio", &v1::MergeConstants::set_bucket_ratio, "Default 1.1");
  AddCount(
      app, "--bucket-count",
      [&](uint32_t value) { config.mutable_merge_constants()->set_bucket_count(value); },
      "By default the least that is safe")
      ->group(group);
  return metric;
}

void AddReadFlags(CLI::App& app, formats::ReadOptions& options) {
  const std::string group = "How to read the file; by default the file shows it";
  app.add_option("--id-column", options.id_column, "By name, or by position from 1")
      ->type_name("C")
      ->group(group);
  AddRepeated(app, "--columns", options.columns, "The coordinates, in order")
      ->delimiter(',')
      ->type_name("A,B")
      ->group(group);
  app.add_option("--input-format", options.input_format,
                 "csv, tsv, jsonl, geojson, lines, xyz, pts, ply, pcd, las, npy, vec, fps, fvecs, "
                 "ivecs, bvecs, fbin, u8bin or i8bin")
      ->type_name("F")
      ->group(group);
  app.add_option("--encoding", options.encoding, "Such as WINDOWS-1251")
      ->type_name("E")
      ->group(group);
  AddChoice<char>(
      app, "--delimiter", {{",", ','}, {";", ';'}, {"|", '|'}, {"tab", '\t'}, {"space", ' '}},
      [&](char delimiter) { options.delimiter = delimiter; }, "Between fields")
      ->group(group);
  AddChoice<char>(
      app, "--decimal", {{"point", '.'}, {"comma", ','}},
      [&](char mark) { options.decimal = mark; }, "The decimal mark")
      ->group(group);
  CLI::Option* header =
      app.add_flag_callback(
             "--header", [&] { options.header = true; }, "The first row names the columns")
          ->group(group);
  app.add_flag_callback(
         "--no-header", [&] { options.header = false; }, "The first row is data")
      ->excludes(header)
      ->group(group);
  CLI::Option* quotes = app.add_flag_callback(
                               "--quotes", [&] { options.quotes = true; }, "Quotes enclose fields")
                            ->group(group);
  app.add_flag_callback(
         "--no-quotes", [&] { options.quotes = false; }, "Quotes are text")
      ->excludes(quotes)
      ->group(group);
  app.add_option("--records", options.records,
                 "The JSON key that holds the rows, or . if each key is an id")
      ->type_name("KEY")
      ->group(group);
  app.add_flag("--longitude-first", options.longitude_first,
               "Where no name tells the order of a place")
      ->group(group);
  app.add_flag("--hex", options.hex, "Bits are in hex")->group(group);
}

void AddQueryFlags(CLI::App& app, Arguments& arguments) {
  CLI::Option* point =
      AddRepeated(app, "--point", arguments.points, "A query's coordinates, or its bits")
          ->type_name("X,Y");
  CLI::Option* text = AddRepeated(app, "--text", arguments.texts, "A query's text")
                          ->type_name("S")
                          ->excludes(point);
  CLI::Option* file =
      app.add_option("--queries", arguments.file, "A file of queries, or - for standard input")
          ->type_name("FILE")
          ->excludes(point, text);
  AddRepeated(app, "--id", arguments.ids, "A stored point as the query, left out of its answer")
      ->type_name("ID")
      ->excludes(point, text, file);
  AddScopeFlags(app, arguments);
  AddColumnFlags(app, arguments);
  AddReadFlags(app, arguments.read);
}

void AddOrderFlags(CLI::App& app, Arguments& arguments) {
  app.add_option_function<std::string>(
         "--start", [&](const std::string& id) { arguments.start = id; },
         "The first point; by default the smallest id")
      ->type_name("ID");
  app.add_flag("--approximate", arguments.approximate,
               "Order only a sample off the stored trees, where that is quicker");
  AddRepeated(app, "--seed", arguments.ids, "A stored point that counts as chosen already")
      ->type_name("ID");
  AddRepeated(app, "--seed-where", arguments.seed_where,
              "All such points count as chosen already; written as --where is")
      ->type_name("TAG=VALUE");
  app.add_option("--seeds", arguments.file, "A file of outside points that count as chosen already")
      ->type_name("FILE");
  AddScopeFlags(app, arguments);
  AddReadFlags(app, arguments.read);
}

CLI::Option* AddLoadFlags(CLI::App& app, Arguments& arguments) {
  CLI::Option* file =
      app.add_option("FILE", arguments.file, "It may be gzipped; - is standard input");
  AddCount(
      app, "--batch-size", [&](uint32_t size) { arguments.batch_size = size; },
      "Rows in each atomic write; default 10000")
      ->check(CLI::PositiveNumber.description(""));
  app.add_flag("--skip-bad-rows", arguments.read.skip_bad_rows,
               "Go on after a bad row, and count them");
  CLI::Option* ids_file = app.add_option("--ids-file", arguments.read.ids_file,
                                         "The ids, one a line, for a file that has none")
                              ->type_name("FILE");
  app.add_flag("--row-ids", arguments.read.row_ids, "The ids are the numbers of the rows, from 0")
      ->excludes(ids_file);
  AddRepeated(app, "--tag-columns", arguments.read.tag_columns, "The columns to store as tags")
      ->delimiter(',')
      ->type_name("A,B");
  const auto set_ttl = [&](const std::string& text) {
    arguments.ttl_seconds = formats::ParsePlainNumber(text);
    if (const bool in_range = arguments.ttl_seconds > 0.0; !in_range)
      throw CLI::ValidationError("--ttl",
                                 Quote(text) + " is not a number of seconds above 0, or inf");
  };
  app.add_option_function<std::string>("--ttl", set_ttl,
                                       "Delete the points after this long; inf is never")
      ->type_name("SECONDS");
  AddReadFlags(app, arguments.read);
  return file;
}

void AddFilterFlags(CLI::App& app, FilterFlags& filter) {
  AddRepeated(app, "--where", filter.where,
              "Only such points; also TAG!=VALUE, 'TAG in (A,B)', 'TAG not in (A,B)', and 'TAG>=N' "
              "with >, <, <= and a number or time")
      ->type_name("TAG=VALUE");
  AddRepeated(app, "--box", filter.boxes,
              "Only those in a box; for haversine south,west,north,east")
      ->type_name("LOW...,HIGH...");
  AddRepeated(app, "--ball", filter.balls, "Only those within R of a point")
      ->type_name("X,Y,...,R");
  AddList(app, "--exclude-id", filter.excluded_ids, "Not these points")->type_name("ID");
}

void AddScopeFlags(CLI::App& app, Arguments& arguments) {
  AddFilterFlags(app, arguments.filter);
  const auto set_version = [&](const std::string& text) {
    const std::optional<uint64_t> version = formats::ParsePlainUint(text);
    if (!version)
      throw CLI::ValidationError("--min-version", Quote(text) + " is not a whole number");
    arguments.min_version = *version;
  };
  app.add_option_function<std::string>("--min-version", set_version,
                                       "Have a replica wait for this version")
      ->type_name("N");
}

void AddColumnFlags(CLI::App& app, Arguments& arguments) {
  app.add_flag("--with-points", arguments.with_points, "Add columns for the points");
  app.add_flag("--with-tags", arguments.with_tags, "Add columns for their tags");
}

}  // namespace farpoint::cli
