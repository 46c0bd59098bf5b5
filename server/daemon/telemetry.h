#pragma once

#include <atomic>
#include <chrono>
#include <memory>
#include <string>

#include "absl/status/status.h"

namespace farpoint {

class Catalog;
namespace cluster {
class Node;
}

// What /metrics shows, in the text format of Prometheus. docs/deployment.md lists it. Thread-safe.
class Telemetry {
 public:
  Telemetry();
  ~Telemetry();

  void RecordCall(const std::string& method, const absl::Status& status,
                  std::chrono::duration<double> elapsed);

  // Each is shown from the moment that it is given, and must outlive all later calls to Render().
  void Watch(Catalog& catalog) { catalog_ = &catalog; }
  void Watch(const cluster::Node& node) { node_ = &node; }

  std::string Render() const;

 private:
  struct Calls;
  std::unique_ptr<Calls> calls_;
  std::atomic<Catalog*> catalog_ = nullptr;
  std::atomic<const cluster::Node*> node_ = nullptr;
};

}  // namespace farpoint
