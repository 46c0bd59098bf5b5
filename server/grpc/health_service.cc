#include <chrono>
#include <thread>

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
    AddUnary<HealthCheckResponse>("/grpc.health.v1.Health/Check",
                                  std::bind_front(&HealthService::Check, this));
    AddStreamed<HealthCheckResponse>("/grpc.health.v1.Health/Watch",
                                     std::bind_front(&HealthService::Watch, this));
  }

 private:
  grpc::Status Check(grpc::ServerContext& /*context*/, grpc::ByteBuffer& request,
                     HealthCheckResponse& response) const {
    response.set_status(StatusOf(IsKnown(request)));
    if (response.status() != HealthCheckResponse::SERVICE_UNKNOWN) return grpc::Status::OK;
    return {grpc::StatusCode::NOT_FOUND, "the only service is farpoint.v1.FarpointService"};
  }

  grpc::Status Watch(grpc::ServerContext& context, grpc::ByteBuffer& request,
                     grpc::ServerWriter<HealthCheckResponse>& writer) {
    const bool is_known = IsKnown(request);
    // Limit the watchers, because each holds a thread and needs no key.
    constexpr int kMaxWatchers = 256;
    const bool admitted = ++watchers_ <= kMaxWatchers;
    for (HealthCheckResponse last; admitted && !context.IsCancelled();) {
      if (const auto status = StatusOf(is_known); status != last.status()) {
        last.set_status(status);
        if (!writer.Write(last)) break;
      }
      std::this_thread::sleep_for(std::chrono::milliseconds(50));
    }
    --watchers_;
    return admitted ? grpc::Status::CANCELLED
                    : grpc::Status(grpc::StatusCode::RESOURCE_EXHAUSTED,
                                   "too many callers watch the health; use Check");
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

std::unique_ptr<grpc::Service> NewHealthService(const Gate& gate) {
  return std::make_unique<HealthService>(gate);
}

}  // namespace farpoint
