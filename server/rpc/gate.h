#pragma once

#include <google/protobuf/message.h>

#include <atomic>
#include <chrono>
#include <functional>
#include <string_view>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "server/rpc/keyring.h"
#include "server/rpc/method.h"

namespace farpoint {

class Api;

struct GateOptions {
  Keyring keys;
  size_t max_calls = 256;
  std::chrono::milliseconds slow_call{1000};
  // Hears of every call that was handled or refused.
  std::function<void(const std::string& method, const absl::Status&, std::chrono::duration<double>)>
      on_call = [](const auto&...) {};
};

// The one way in. Every call of every transport, health checks apart, passes here to have its key
// checked, to be counted against the limits, and to be logged. Thread-safe.
class Gate {
 public:
  // Holds one of the places for concurrent calls.
  class Pass {
   public:
    Pass(Pass&& other) noexcept
        : gate_(std::exchange(other.gate_, nullptr)), method_(other.method_) {}
    Pass& operator=(Pass&&) = delete;
    ~Pass() {
      if (gate_ != nullptr) --gate_->admitted_;
    }

    // Handles one request, unless the gate is shut. A stream of requests calls it for each.
    absl::Status Serve(const google::protobuf::Message& request,
                       absl::FunctionRef<absl::Status(const Api&)> handle) const;

   private:
    friend class Gate;
    Pass(Gate& gate, const Method& method) : gate_(&gate), method_(&method) {}

    Gate* gate_;
    const Method* method_;
  };

  explicit Gate(GateOptions options) : options_(std::move(options)) {}

  // `method` must outlive the pass.
  absl::StatusOr<Pass> Admit(const Method& method, std::string_view authorization);

  // The gate starts shut. `api` must outlive every call. While `is_sound` says no, calls go on, but
  // health checks send them elsewhere.
  void Open(const Api& api, std::function<bool()> is_sound = [] { return true; }) {
    is_sound_ = std::move(is_sound);
    api_ = &api;
  }
  // Refuses further requests, and waits up to `grace` for those being handled.
  void Drain(std::chrono::milliseconds grace);
  bool IsOpen() const { return api_ != nullptr && !draining_; }
  bool IsHealthy() const { return IsOpen() && is_sound_(); }
  bool HasKeys() const { return !options_.keys.empty(); }

 private:
  absl::StatusOr<Pass> Check(const Method& method, std::string_view authorization);
  void Log(const Method& method, const google::protobuf::Message& request,
           const absl::Status& status, std::chrono::duration<double> elapsed) const;

  const GateOptions options_;
  std::function<bool()> is_sound_;
  std::atomic<const Api*> api_ = nullptr;
  std::atomic<bool> draining_ = false;
  std::atomic<size_t> admitted_ = 0;
  std::atomic<size_t> handling_ = 0;
};

}  // namespace farpoint
