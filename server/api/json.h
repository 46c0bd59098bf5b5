// The API's messages in protobuf's standard JSON form, with the field names of the .proto files.
#pragma once

#include <google/protobuf/message.h>

#include <string>
#include <string_view>

#include "absl/status/status.h"

namespace farpoint {

// Parses `json` into `message`. An unknown field is an error, since it is most likely misspelled.
// Coordinates may be nested in a row for each point, whose length then is their `dimension`.
absl::Status FromJson(std::string_view json, google::protobuf::Message& message);

std::string ToJson(const google::protobuf::Message& message);

}  // namespace farpoint
