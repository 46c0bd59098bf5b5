#pragma once

#include <google/protobuf/message.h>
#include <spdlog/fwd.h>

#include <atomic>
#include <chrono>
#include <functional>
#include <memory>
#include <string_view>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "server/api/keyring.h"
#include "server/api/method.h"
#include "server/index/memory_budget.h"

namespace farpoint {

class Api;

struct GateOptions {
  Keyring keys;
  size_t max_calls = 256;
  size_t max_watches = 4096;
  std::chrono::milliseconds slow_call{1000};
  // Called for every call that was handled or refused.
  std::function<void(const std::string& method, const absl::Status&, std::chrono::duration<double>)>
      on_call = [](const auto&...) {};
};

// Admission control. Every call of every transport, health checks apart, passes here to have its
// key checked, to be counted against the limits, and to be logged. Thread-safe.
class Gate {
 public:
  // Counts against --max-calls or --max-watches for as long as it lives.
  class Permit {
   public:
    Permit(Permit&& other) noexcept
        : gate_(std::exchange(other.gate_, nullptr)), method_(other.method_) {}
    Permit& operator=(Permit&&) = delete;
    ~Permit() {
      if (gate_ != nullptr) --gate_->CountOf(*method_);
    }

    // Checks the `size` of a request, has `parse` read it, and returns its room in the memory
    // budget. `parsed_bytes` is asked only about a large one. A failure is recorded.
    absl::StatusOr<Reservation> Parse(
        size_t size, absl::FunctionRef<size_t()> parsed_bytes,
        absl::FunctionRef<absl::Status(google::protobuf::Message&)> parse,
        google::protobuf::Message& request) const;
    // Handles one request, unless the gate is shut or its `size` as a protobuf is too large, and
    // records it.
    absl::Status Serve(const google::protobuf::Message& request, size_t size,
                       absl::FunctionRef<absl::Status(const Api&)> handle) const;

    // The two halves of Serve(), for requests that are handled as a group. The size of each is left
    // to the handler.
    absl::Status Run(absl::FunctionRef<absl::Status(const Api&)> handle) const;
    void Record(const google::protobuf::Message& request, const absl::Status& status,
                std::chrono::duration<double> elapsed) const {
      gate_->Log(*method_, request, status, elapsed);
    }

   private:
    friend class Gate;
    Permit(Gate& gate, const Method& method) : gate_(&gate), method_(&method) {}

    Gate* gate_;
    const Method* method_;
  };

  explicit Gate(GateOptions options);

  // Checks the caller's key and the limit on calls. `method` must outlive the permit.
  absl::StatusOr<Permit> Admit(const Method& method, std::string_view authorization);
  // Checks just the key, for a call whose request has yet to arrive.
  absl::Status Authorize(const Method& method, std::string_view authorization) const;
  // Sets memory aside for a request or a reply in transit.
  absl::StatusOr<Reservation> Reserve(size_t bytes) const;

  // Starts serving; until then requests are refused. `api` must outlive every call. While
  // `is_healthy` returns false, calls are still served, but health checks fail.
  void Open(const Api& api, std::function<bool()> is_healthy = [] { return true; }) {
    is_healthy_ = std::move(is_healthy);
    api_ = &api;
  }
  // Refuses further requests, and waits up to `grace` for those being handled.
  void Drain(std::chrono::milliseconds grace);
  bool IsOpen() const { return api_ != nullptr && !draining_; }
  bool IsHealthy() const { return IsOpen() && is_healthy_(); }
  const GateOptions& options() const { return options_; }
  bool HasKeys() const { return !options_.keys.empty(); }

 private:
  absl::Status CheckKey(const Method& method, std::string_view authorization) const;
  absl::Status CheckOpen() const;
  std::atomic<size_t>& CountOf(const Method& method) { return method.is_watch ? watches_ : calls_; }
  bool IsWarningDue() const;
  void Log(const Method& method, const google::protobuf::Message& request,
           const absl::Status& status, std::chrono::duration<double> elapsed) const;

  const GateOptions options_;
  const std::shared_ptr<spdlog::logger> log_;
  std::function<bool()> is_healthy_;
  std::atomic<const Api*> api_ = nullptr;
  std::atomic<bool> draining_ = false;
  std::atomic<size_t> calls_ = 0;
  std::atomic<size_t> watches_ = 0;
  std::atomic<size_t> handling_ = 0;
  mutable std::atomic<std::chrono::steady_clock::time_point> next_warning_;
};

}  // namespace farpoint
