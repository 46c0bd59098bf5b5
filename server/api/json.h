// The API's messages in protobuf's standard JSON form, with the field names of the .proto files.
#pragma once

#include <google/protobuf/message.h>
#include <google/protobuf/util/json_util.h>

#include <string>
#include <string_view>

#include "base/errors.h"

namespace farpoint {

// Parses `json` into `message`. An unknown field is an error, since it is most likely misspelled.
inline absl::Status FromJson(std::string_view json, google::protobuf::Message& message) {
  const auto status =
      google::protobuf::util::JsonStringToMessage({json.data(), json.size()}, &message);
  if (status.ok()) return absl::OkStatus();
  return Error(kInvalidField, "the JSON is not a valid " + message.GetDescriptor()->name() + ": " +
                                  Quote(status.message().ToString(), 300));
}

inline std::string ToJson(const google::protobuf::Message& message) {
  google::protobuf::util::JsonPrintOptions options;
  options.preserve_proto_field_names = true;
  options.always_print_primitive_fields = true;
  std::string json;
  google::protobuf::util::MessageToJsonString(message, &json, options);
  return json;
}

}  // namespace farpoint
