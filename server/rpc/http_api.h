// The Api as JSON, apart from the HTTP library.
#pragma once

#include <functional>
#include <map>
#include <string>

#include "server/rpc/call.h"
#include "server/rpc/gate.h"

namespace farpoint {

struct JsonMethod {
  Method method;
  // From the body of a request to that of the reply. A streamed reply is joined into one.
  std::function<absl::StatusOr<std::string>(const Gate::Pass&, const Call&, std::string_view body)>
      serve;
};

// By name.
const std::map<std::string, JsonMethod>& JsonMethods();

// {"error": {"code", "reason", "message", "metadata"}}
std::string ErrorJson(const absl::Status& status);
int HttpStatusOf(const absl::Status& status);

}  // namespace farpoint
