#pragma once

#include <string>
#include <string_view>

#include "server/api/keyring.h"

namespace farpoint {

struct Method {
  std::string name;
  Permission needs;
  bool is_watch = false;  // Watches have a limit of their own.
};

// A method of service.proto. It needs a read-write key unless it is marked NO_SIDE_EFFECTS there.
Method MethodNamed(std::string_view name);

}  // namespace farpoint
