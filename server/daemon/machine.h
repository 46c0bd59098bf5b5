// What this process may use of the machine. In a container, that is the container's share.
#pragma once

#include <cstddef>

namespace farpoint {

size_t UsableCores();
size_t UsableMemory();

// Lets the process open as many files as the system allows it. The usual 1,024 are too few for the
// store's tables beside some hundred connections.
void RaiseFileLimit();

}  // namespace farpoint
