// Any request to the handlers: it gets a reply or an error with a reason, and the trees stay sound.
//
// The first byte picks a valid request, and the rest is merged into it as protobuf.
#include <google/protobuf/text_format.h>
#include <rocksdb/env.h>

#include <cstdlib>

#include "base/errors.h"
#include "server/api/api.h"

namespace farpoint {
namespace {

using Run = std::function<absl::Status(const Api&, const std::string& extra)>;

template <typename Request, typename Response>
absl::Status Serve(const Api& api, UnaryHandler<Request, Response> handler,
                   const Request& request) {
  return (api.*handler)({}, request).status();
}

template <typename Request, typename Response>
absl::Status Serve(const Api& api, StreamHandler<Request, Response> handler,
                   const Request& request) {
  return (api.*handler)({}, request, [](const Response&, bool) { return absl::OkStatus(); });
}

template <typename Request, typename Handler>
Run From(Handler handler, const std::string& text) {
  Request base;
  if (!google::protobuf::TextFormat::ParseFromString(text, &base)) std::abort();
  return [=](const Api& api, const std::string& extra) {
    Request request = base;
    return request.MergeFromString(extra) ? Serve(api, handler, request) : absl::OkStatus();
  };
}

// NOLINTNEXTLINE(bugprone-macro-parentheses): the argument is a name.
#define FARPOINT_FROM(Name, text) From<v1::Name##Request>(&Api::Name, text)

// The first six set the trees up. Their names are one letter, which a mutation easily swaps.
const std::vector<Run>& Requests() {
  static const std::vector<Run> kRequests{
      FARPOINT_FROM(CreateTree, "tree: 'a' config { metric: METRIC_HAVERSINE dtype: DTYPE_F32 }"),
      FARPOINT_FROM(CreateTree,
                    "tree: 'b' config { metric: METRIC_LEVENSHTEIN id_type: ID_TYPE_STRING }"),
      FARPOINT_FROM(CreateTree,
                    "tree: 'c' config { metric: METRIC_EUCLIDEAN dimension: 2 merge_strategy: 2 }"),
      FARPOINT_FROM(UpsertPoints,
                    "tree: 'a' points { coordinates: [1, 2, 3, 4] dimension: 2 } tags { key: 'k' "
                    "values: ['v', ''] }"),
      FARPOINT_FROM(UpsertPoints,
                    "tree: 'b' ids { strings: ['x', 'y'] } points { texts: ['one', 'two'] }"),
      FARPOINT_FROM(UpsertPoints,
                    "tree: 'c' points { coordinates: [0, 0, 1, 0, 9, 9] dimension: 2 }"),
      FARPOINT_FROM(CreateTree, "tree: 'd'"),
      FARPOINT_FROM(UpsertPoints, "tree: 'c'"),
      FARPOINT_FROM(DeletePoints, "tree: 'c' ids { uints: 1 }"),
      FARPOINT_FROM(UpsertPoints,
                    "tree: 'c' points { coordinates: [0, 1, 5, 5] dimension: 2 } min_separation: 1 "
                    "ttl_seconds: 9"),
      FARPOINT_FROM(UpdatePoints, "tree: 'c' ids { uints: [0, 1] } points { coordinates: [3, 3] }"),
      FARPOINT_FROM(UpdatePoints,
                    "tree: 'a' tags { key: 'k' values: '2026-05-04T10:00Z' } filter { conditions { "
                    "key: 'k' negate: true range { above: '1e3' } } }"),
      FARPOINT_FROM(DeletePoints,
                    "tree: 'a' filter { conditions { box { low: [0, 170] high: [2, 3] } } }"),
      FARPOINT_FROM(
          ScanPoints,
          "tree: 'b' filter { conditions { ball { center { texts: 'on' } radius: 1 } } }"),
      FARPOINT_FROM(DeleteTree, "tree: 'd'"),
      FARPOINT_FROM(MergeTrees, "tree: 'c' source_tree: 'a'"),
      FARPOINT_FROM(CompactTree, "tree: 'c'"),
      FARPOINT_FROM(VerifyTree, "tree: 'c'"),
      FARPOINT_FROM(GetTree, "tree: 'a'"),
      FARPOINT_FROM(ListTrees, "page_size: 1"),
      FARPOINT_FROM(GetPoints, "tree: 'b' ids { strings: 'x' }"),
      FARPOINT_FROM(ScanPoints, "tree: 'a' filter { conditions { key: 'k' values: 'v' } }"),
      FARPOINT_FROM(Nearest, "tree: 'a' k: 2 queries { coordinates: [0, 0] dimension: 2 }"),
      FARPOINT_FROM(Nearest, "tree: 'b' k: 2 query_ids { strings: 'x' }"),
      FARPOINT_FROM(Within, "tree: 'c' radius: 2 queries { coordinates: [0, 0] dimension: 2 }"),
      FARPOINT_FROM(Farthest, "tree: 'c' k: 2 query_ids { uints: 0 }"),
      FARPOINT_FROM(Hausdorff,
                    "tree: 'a' other_tree: 'a' filter { conditions { key: 'k' values: '' } }"),
      FARPOINT_FROM(Prefix, "tree: 'b' k: 3 options { seed_points { texts: 'on' } }"),
      FARPOINT_FROM(Net, "tree: 'a' radius: 1"),
      FARPOINT_FROM(KCenter, "tree: 'c' k: 1 outliers: 1 include_sizes: true"),
      FARPOINT_FROM(Assign, "tree: 'c' options { seed_ids { uints: 0 } }"),
      FARPOINT_FROM(Coverage, "tree: 'a' k: 3 options { approximate: true }")};
  return kRequests;
}

// Trees in memory, which start afresh before they grow slow.
class Sandbox {
 public:
  Sandbox() { Reset(); }
  ~Sandbox() { std::filesystem::remove_all(folder_); }

  void Serve(const Run& request, const std::string& extra) {
    const absl::Status status = request(*api_, extra);
    if (!status.ok() && (ReasonOf(status).empty() || absl::IsDataLoss(status))) std::abort();
    if (++served_ % 40 == 0) Reset();  // Before any tree has so many segments that writers wait.
  }

 private:
  void Reset() {
    for (const auto& [name, tree] : catalog_->List()) {
      v1::VerifyTreeRequest audit;
      audit.set_tree(name);
      if (!api_->VerifyTree({}, audit).ok() || !catalog_->Drop(name, {}).ok()) std::abort();
    }
    for (const Run& request : std::span(Requests()).first(6)) {
      if (!request(*api_, "").ok()) std::abort();
    }
  }

  std::filesystem::path folder_ =
      std::filesystem::temp_directory_path() / ("farpoint-fuzz-" + std::to_string(getpid()));
  std::unique_ptr<rocksdb::Env> env_{rocksdb::NewMemEnv(rocksdb::Env::Default())};
  std::unique_ptr<Catalog> catalog_ =
      *Catalog::Open({.store = {.data_dir = folder_, .env = env_.get()},
                      .memory = {256 << 20},
                      .merge_threads = 0});
  std::unique_ptr<Api> api_ = std::make_unique<Api>(*catalog_, ApiOptions());
  size_t served_ = 0;
};

}  // namespace
}  // namespace farpoint

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  const google::protobuf::LogSilencer quiet;
  const std::vector<farpoint::Run>& requests = farpoint::Requests();
  static farpoint::Sandbox sandbox;
  if (size > 0) sandbox.Serve(requests[data[0] % requests.size()], {data + 1, data + size});
  return 0;
}
