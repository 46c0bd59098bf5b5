#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "base/errors.h"
#include "client/cli/report.h"
#include "client/client.h"
#include "client/formats/options.h"

namespace farpoint::cli {

struct Arguments;
using Command = absl::Status (*)(const Client&, const Arguments&);

// The flags that make one filter, as they were typed.
struct FilterFlags {
  std::vector<std::string> where;
  std::vector<std::string> boxes;
  std::vector<std::string> balls;
  std::vector<std::string> excluded_ids;
};

// A parsed command line. Each command reads the fields that it has flags for.
struct Arguments {
  Command command = nullptr;
  ClientOptions client;
  OutputOptions output;

  std::string tree;
  std::string other_tree;
  v1::TreeConfig config;
  v1::Refinement refinement = v1::REFINEMENT_EXACT;
  double wait_seconds = 0;

  std::string file;
  formats::ReadOptions read;
  size_t batch_size = 10'000;
  bool create = false;
  bool dry_run = false;
  std::optional<double> ttl_seconds;
  std::string min_separation;
  std::vector<std::string> settings;  // TAG=VALUE.

  std::vector<std::string> ids;
  std::vector<std::string> points;
  std::vector<std::string> texts;
  std::optional<uint32_t> k;
  std::string radius;
  double epsilon = 0;
  std::optional<std::string> start;
  bool approximate = false;
  uint32_t outliers = 0;
  bool sizes = false;
  std::string max_distance;
  bool count_only = false;
  bool directed = false;
  bool watch = false;

  FilterFlags filter;
  std::vector<std::string> other_where;
  std::vector<std::string> seed_where;
  uint64_t min_version = 0;
  bool with_points = false;
  bool with_tags = false;
  std::string output_format;
};

// Parses the command line and the FARPOINT_* variables, without contacting a server. For `help`,
// --help and --version it prints the answer and returns no Arguments. Any error means bad usage.
absl::StatusOr<std::optional<Arguments>> ParseArguments(int argc, const char* const* argv);

}  // namespace farpoint::cli
