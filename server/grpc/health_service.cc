#include <chrono>
#include <thread>

#include "absl/cleanup/cleanup.h"
#include "base/errors.h"
#include "grpc/health/v1/health.pb.h"
#include "server/grpc/raw_messages.h"
#include "server/grpc/services.h"

namespace farpoint {
namespace {

using grpc::health::v1::HealthCheckRequest;
using grpc::health::v1::HealthCheckResponse;

class HealthService final : public RawService {
 public:
  explicit HealthService(const Gate& gate) : gate_(gate) {
    Add("/grpc.health.v1.Health/Check", Type::NORMAL_RPC,
        std::bind_front(&HealthService::Check, this));
    Add("/grpc.health.v1.Health/Watch", Type::SERVER_STREAMING,
        std::bind_front(&HealthService::Watch, this));
  }

 private:
  absl::Status Check(const GrpcCall& /*grpc*/, grpc::ByteBuffer& request, Send send) const {
    if (!IsKnown(request))
      return absl::NotFoundError("the only service is farpoint.v1.FarpointService");
    HealthCheckResponse response;
    response.set_status(StatusOf(/*is_known=*/true));
    return send(response, /*last=*/true);
  }

  absl::Status Watch(const GrpcCall& grpc, grpc::ByteBuffer& request, Send send) {
    const bool is_known = IsKnown(request);
    // Limit the watchers, because each holds a thread and needs no key.
    constexpr int kMaxWatchers = 256;
    const absl::Cleanup leave = [this] { --watchers_; };
    if (++watchers_ > kMaxWatchers)
      return absl::ResourceExhaustedError("too many callers watch the health; use Check");
    for (HealthCheckResponse last;;) {
      RETURN_IF_ERROR(grpc.CheckStop());
      if (const auto status = StatusOf(is_known); status != last.status()) {
        last.set_status(status);
        RETURN_IF_ERROR(send(last, /*last=*/false));
      }
      std::this_thread::sleep_for(std::chrono::milliseconds(50));
    }
  }

  static bool IsKnown(grpc::ByteBuffer& bytes) {
    HealthCheckRequest request;
    return ParseSmall(bytes, request) &&
           (request.service().empty() || request.service() == "farpoint.v1.FarpointService");
  }

  HealthCheckResponse::ServingStatus StatusOf(bool is_known) const {
    if (!is_known) return HealthCheckResponse::SERVICE_UNKNOWN;
    return gate_.IsHealthy() ? HealthCheckResponse::SERVING : HealthCheckResponse::NOT_SERVING;
  }

  const Gate& gate_;
  std::atomic<int> watchers_ = 0;
};

}  // namespace

std::unique_ptr<RawService> NewHealthService(const Gate& gate) {
  return std::make_unique<HealthService>(gate);
}

}  // namespace farpoint
