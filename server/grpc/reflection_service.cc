#include <google/protobuf/descriptor.h>
#include <google/protobuf/descriptor.pb.h>

#include <algorithm>
#include <atomic>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "base/errors.h"
#include "grpc/reflection/v1/reflection.grpc.pb.h"
#include "grpc/reflection/v1alpha/reflection.grpc.pb.h"
#include "server/grpc/call.h"
#include "server/grpc/services.h"

namespace farpoint {
namespace {

using google::protobuf::FileDescriptor;

constexpr const char* kServices[] = {"farpoint.v1.FarpointService", "grpc.health.v1.Health",
                                     "grpc.reflection.v1.ServerReflection",
                                     "grpc.reflection.v1alpha.ServerReflection"};

// The file, and then all that it imports.
std::vector<const FileDescriptor*> WithImports(const FileDescriptor& file) {
  std::vector<const FileDescriptor*> files{&file};
  for (size_t next = 0; next < files.size(); ++next) {
    for (int i = 0; i < files[next]->dependency_count(); ++i) {
      if (std::ranges::count(files, files[next]->dependency(i)) == 0)
        files.push_back(files[next]->dependency(i));
    }
  }
  return files;
}

template <typename Protocol, typename Request, typename Response>
class ReflectionService final : public Protocol::Service {
 public:
  explicit ReflectionService(Gate& gate) : gate_(gate) {}

  grpc::Status ServerReflectionInfo(grpc::ServerContext* context,
                                    grpc::ServerReaderWriter<Response, Request>* stream) override {
    static const Method kMethod{"ServerReflectionInfo", Permission::kRead};
    // Each stream holds a thread, even while it is idle and holds no permit.
    constexpr int kMaxStreams = 256;
    GrpcCall call(*context);
    const auto serve = [&]() -> absl::Status {
      RETURN_IF_ERROR(call.Authorize(gate_, kMethod));
      const absl::Cleanup leave = [this] { --streams_; };
      if (++streams_ > kMaxStreams)
        return Error(kAtCapacity, "too many streams of reflection are open; close some");
      for (Request request; stream->Read(&request);) {
        RETURN_IF_ERROR(call.Admit(gate_, kMethod).status());
        stream->Write(Answer(request));
      }
      return absl::OkStatus();
    };
    return call.StatusOf(serve());
  }

 private:
  static Response Answer(const Request& request) {
    const auto& pool = *google::protobuf::DescriptorPool::generated_pool();
    Response response;
    response.set_valid_host(request.host());
    *response.mutable_original_request() = request;
    const FileDescriptor* file =
        request.has_file_by_filename()
            ? pool.FindFileByName(request.file_by_filename())
            : pool.FindFileContainingSymbol(request.file_containing_symbol());
    if (request.has_list_services()) {
      for (const char* name : kServices)
        response.mutable_list_services_response()->add_service()->set_name(name);
    } else if (request.has_all_extension_numbers_of_type()) {
      response.mutable_all_extension_numbers_response()->set_base_type_name(
          request.all_extension_numbers_of_type());
    } else if (file != nullptr) {
      for (const FileDescriptor* each : WithImports(*file)) {
        google::protobuf::FileDescriptorProto proto;
        each->CopyTo(&proto);
        each->CopyJsonNameTo(&proto);
        response.mutable_file_descriptor_response()->add_file_descriptor_proto(
            proto.SerializeAsString());
      }
    } else {
      response.mutable_error_response()->set_error_code(grpc::StatusCode::NOT_FOUND);
      response.mutable_error_response()->set_error_message("there is no such file or symbol");
    }
    return response;
  }

  Gate& gate_;
  std::atomic<int> streams_ = 0;
};

}  // namespace

std::vector<std::unique_ptr<grpc::Service>> NewReflectionServices(Gate& gate) {
  namespace stable = grpc::reflection::v1;
  namespace alpha = grpc::reflection::v1alpha;
  std::vector<std::unique_ptr<grpc::Service>> services;
  services.push_back(
      std::make_unique<ReflectionService<stable::ServerReflection, stable::ServerReflectionRequest,
                                         stable::ServerReflectionResponse>>(gate));
  services.push_back(
      std::make_unique<ReflectionService<alpha::ServerReflection, alpha::ServerReflectionRequest,
                                         alpha::ServerReflectionResponse>>(gate));
  return services;
}

}  // namespace farpoint
