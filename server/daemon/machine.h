// What this process may use of the machine. In a container, that is the container's share.
#pragma once

#include <cstddef>

namespace farpoint {

size_t UsableCores();
size_t UsableMemory();

}  // namespace farpoint
