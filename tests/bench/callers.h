#pragma once

#include <atomic>
#include <thread>

#include "farpoint/v1/service.grpc.pb.h"
#include "grpc/health/v1/health.grpc.pb.h"
#include "tests/bench/harness.h"
#include "tests/bench/remote.h"

namespace farpoint::bench {

// Sixteen callers, each with a connection and generated stubs of its own.
class Callers {
 public:
  Callers(const std::string& address, const std::string& tree, const Cloud& queries) {
    for (auto& channel : channels_) channel = OpenChannel(address);
    for (size_t row = 0; row < queries.size(); ++row)
      requests_.push_back(NearestTo(tree, PointsOf(queries, row, 1), 10));
  }

  // Each returns the seconds of all the calls that are made while `meanwhile` runs.
  std::vector<double> Empty(const Work& meanwhile) {
    return During<grpc::health::v1::Health>(
        meanwhile, [](auto& stub, grpc::ClientContext& context, size_t /*call*/) {
          grpc::health::v1::HealthCheckResponse response;
          return stub.Check(&context, {}, &response).ok();
        });
  }
  std::vector<double> Nearest(const Work& meanwhile) {
    return During<v1::FarpointService>(
        meanwhile, [this](auto& stub, grpc::ClientContext& context, size_t call) {
          const auto reader = stub.Nearest(&context, requests_[call % requests_.size()]);
          int rows = 0;
          for (v1::NearestResponse chunk; reader->Read(&chunk);)
            rows += chunk.neighbors().distances_size();
          return reader->Finish().ok() && rows == 10;
        });
  }

 private:
  template <typename Service>
  std::vector<double> During(const Work& meanwhile, auto call) {
    std::vector<std::vector<double>> seconds(channels_.size());
    std::atomic<bool> failed = false;
    std::vector<std::jthread> threads(channels_.size());
    for (size_t caller = 0; caller < threads.size(); ++caller) {
      threads[caller] = std::jthread([&, caller](const std::stop_token& stop) {
        const auto stub = Service::NewStub(channels_[caller]);
        for (size_t number = caller; !stop.stop_requested(); number += channels_.size()) {
          seconds[caller].push_back(Seconds([&] {
            grpc::ClientContext context;
            if (!call(*stub, context, number)) failed = true;
          }));
        }
      });
    }
    meanwhile();
    for (std::jthread& thread : threads) thread.request_stop();
    threads.clear();
    Require(!failed, "every call succeeds");
    std::vector<double> all;
    for (const std::vector<double>& own : seconds) all.insert(all.end(), own.begin(), own.end());
    return all;
  }

  std::array<std::shared_ptr<grpc::Channel>, 16> channels_;
  std::vector<v1::NearestRequest> requests_;
};

}  // namespace farpoint::bench
