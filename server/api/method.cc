#include "server/api/method.h"

#include <google/protobuf/descriptor.h>
#include <google/protobuf/descriptor.pb.h>

#include "farpoint/v1/service.pb.h"

namespace farpoint {

Method MethodNamed(std::string_view name) {
  // Make the linker keep the descriptors of service.proto, which has no message to refer to them.
  google::protobuf::internal::StrongReference(descriptor_table_farpoint_2fv1_2fservice_2eproto);
  const auto* method = google::protobuf::DescriptorPool::generated_pool()->FindMethodByName(
      "farpoint.v1.FarpointService." + std::string(name));
  const bool reads = method != nullptr && method->options().idempotency_level() ==
                                              google::protobuf::MethodOptions::NO_SIDE_EFFECTS;
  return {std::string(name), reads ? Permission::kRead : Permission::kWrite, name == "Watch"};
}

}  // namespace farpoint
