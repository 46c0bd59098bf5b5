#include "server/rpc/method.h"

#include <google/protobuf/descriptor.h>
#include <google/protobuf/descriptor.pb.h>

#include "farpoint/v1/service.pb.h"

namespace farpoint {

Method MethodNamed(std::string_view name) {
  // Naming the file's table makes the linker keep it, for it has no message that would.
  google::protobuf::internal::StrongReference(descriptor_table_farpoint_2fv1_2fservice_2eproto);
  const auto* method = google::protobuf::DescriptorPool::generated_pool()->FindMethodByName(
      "farpoint.v1.FarpointService." + std::string(name));
  const bool reads = method != nullptr && method->options().idempotency_level() ==
                                              google::protobuf::MethodOptions::NO_SIDE_EFFECTS;
  return {std::string(name), reads ? Permission::kRead : Permission::kWrite};
}

}  // namespace farpoint
