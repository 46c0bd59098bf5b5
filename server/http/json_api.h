// The Api as JSON, apart from the HTTP library.
#pragma once

#include <functional>
#include <map>
#include <string>

#include "server/api/call.h"
#include "server/api/gate.h"

namespace farpoint {

inline constexpr char kJsonType[] = "application/json; charset=utf-8";

struct JsonMethod {
  Method method;
  // Takes the body of a request, and returns that of the reply. A streamed reply is joined into
  // one, and `memory` then holds room for it.
  std::function<absl::StatusOr<std::string>(const Gate::Permit&, const Call&, std::string_view body,
                                            Reservation& memory)>
      serve;
  std::string type = kJsonType;  // Of the reply.
};

// Every method that has a JSON route, by name.
const std::map<std::string, JsonMethod>& JsonMethods();

// Parses the body of a request, and returns its room in the memory budget. A failure is recorded
// under the permit.
absl::StatusOr<Reservation> ParseJsonRequest(const Gate::Permit& permit, std::string_view body,
                                             google::protobuf::Message& request);

// {"error": {"code", "reason", "message", "metadata"}}
std::string ErrorJson(const absl::Status& status);
int HttpStatusOf(const absl::Status& status);

}  // namespace farpoint
