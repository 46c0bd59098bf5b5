#include "server/daemon/telemetry.h"

#include <prometheus/counter.h>
#include <prometheus/histogram.h>
#include <prometheus/registry.h>
#include <prometheus/text_serializer.h>

#include <mutex>

#include "base/errors.h"
#include "server/cluster/node.h"
#include "server/daemon/machine.h"

namespace farpoint {
namespace {

// The values that are read off the server at each scrape.
class ScrapedValues {
 public:
  // A name that ends in _total is a counter, and any other a gauge.
  void Add(const std::string& name, const std::string& help, auto value,
           const std::string& tree = "") {
    auto family = std::ranges::find(families_, name, &prometheus::MetricFamily::name);
    if (family == families_.end()) {
      family = families_.insert(family, {name,
                                         help,
                                         name.ends_with("_total") ? prometheus::MetricType::Counter
                                                                  : prometheus::MetricType::Gauge,
                                         {}});
    }
    prometheus::ClientMetric& metric = family->metric.emplace_back();
    metric.gauge.value = metric.counter.value = static_cast<double>(value);
    if (!tree.empty()) metric.label.push_back({"tree", tree});
  }

  const std::vector<prometheus::MetricFamily>& families() const { return families_; }

 private:
  std::vector<prometheus::MetricFamily> families_;
};

void ReadCatalog(Catalog& catalog, ScrapedValues& values) {
  for (const auto& [name, tree] : catalog.List()) {
    values.Add("farpoint_tree_damaged", "1 if the tree could not be loaded.", !tree.ok(), name);
    if (!tree.ok()) continue;
    const std::shared_ptr<const Version> version = (*tree)->Current();
    const Snapshot& snapshot = version->snapshot;
    values.Add("farpoint_tree_points", "Live points.", snapshot.size(), name);
    values.Add("farpoint_tree_version", "Writes to the tree.", version->number(), name);
    values.Add("farpoint_tree_segments", "Segments. Writers wait at 128.", snapshot.parts.size(),
               name);
    values.Add("farpoint_tree_merge_backlog", "Segments of the merge that is due.",
               (*tree)->MergeBacklog(*version), name);
    values.Add("farpoint_tree_memory_bytes", "Memory of the segments.", snapshot.MemoryBytes(),
               name);
  }
  values.Add("farpoint_memory_limit_bytes", "The --max-memory.", catalog.memory().limit());
  values.Add("farpoint_memory_stored_bytes", "Memory of all segments that are in use.",
             catalog.memory().stored_bytes());
  values.Add("farpoint_memory_working_bytes", "Memory set aside for merges and queries.",
             catalog.memory().working_bytes());
  values.Add("farpoint_memory_cached_bytes", "Memory of cached orders, filters and layouts.",
             catalog.memory().caches().bytes());
  values.Add("farpoint_disk_bytes", "Size of the store.", catalog.store().DiskBytes());
}

void ReadNode(const cluster::Node& node, ScrapedValues& values) {
  if (node.replica() != nullptr) {
    const cluster::ReplicaStatus status = node.replica()->Status();
    values.Add("farpoint_replica_applied", "The newest message of the log that was applied.",
               status.applied);
    values.Add("farpoint_replica_lag", "Messages of the log that are yet to be applied.",
               status.lag);
    values.Add("farpoint_replica_reaches_log", "0 while the log is out of reach.",
               status.reaches_log);
    values.Add("farpoint_replica_stopped", "1 if the log is not one that it can follow.",
               status.stopped);
    values.Add("farpoint_log_bytes", "Size of the replicas' log.", status.log_bytes);
    values.Add("farpoint_log_full", "1 if the brokers had no room for the latest write.",
               status.log_is_full);
  }
  if (node.ingestor() != nullptr) {
    values.Add("farpoint_ingest_applied_total", "Messages of points that were written.",
               node.ingestor()->applied());
    values.Add("farpoint_ingest_rejected_total", "Messages of points that were set aside.",
               node.ingestor()->rejected());
  }
}

}  // namespace

struct Telemetry::Calls {
  struct OfMethod {
    prometheus::Counter* count;
    prometheus::Histogram* seconds;
  };

  OfMethod Of(const std::string& method) {
    const std::lock_guard lock(mutex);
    if (const auto known = methods.find(method); known != methods.end()) return known->second;
    const prometheus::Histogram::BucketBoundaries buckets{1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 0.01,
                                                          0.03, 0.1,  0.3,  1,    3,    10,   30};
    return methods[method] = {&counts.Add({{"method", method}}),
                              &seconds.Add({{"method", method}}, buckets)};
  }

  prometheus::Registry registry;
  prometheus::Family<prometheus::Counter>& counts = prometheus::BuildCounter()
                                                        .Name("farpoint_calls_total")
                                                        .Help("Calls, and batches of a stream.")
                                                        .Register(registry);
  prometheus::Family<prometheus::Counter>& errors = prometheus::BuildCounter()
                                                        .Name("farpoint_errors_total")
                                                        .Help("Calls that failed or were refused.")
                                                        .Register(registry);
  prometheus::Family<prometheus::Histogram>& seconds = prometheus::BuildHistogram()
                                                           .Name("farpoint_call_seconds")
                                                           .Help("Time in the handler.")
                                                           .Register(registry);
  std::mutex mutex;
  std::map<std::string, OfMethod> methods;  // Guarded by mutex.
};

Telemetry::Telemetry() : calls_(std::make_unique<Calls>()) {}
Telemetry::~Telemetry() = default;

void Telemetry::RecordCall(const std::string& method, const absl::Status& status,
                           std::chrono::duration<double> elapsed) {
  const Calls::OfMethod calls = calls_->Of(method);
  calls.count->Increment();
  calls.seconds->Observe(elapsed.count());
  if (!status.ok())
    calls_->errors
        .Add({{"method", method},
              {"code", absl::StatusCodeToString(status.code())},
              {"reason", ReasonOf(status)}})
        .Increment();
}

std::string Telemetry::Render() const {
  ScrapedValues values;
  values.Add("process_resident_memory_bytes", "Resident memory.", ResidentBytes());
  if (Catalog* catalog = catalog_) ReadCatalog(*catalog, values);
  if (const cluster::Node* node = node_) ReadNode(*node, values);
  const prometheus::TextSerializer text;
  return text.Serialize(calls_->registry.Collect()) + text.Serialize(values.families());
}

}  // namespace farpoint
