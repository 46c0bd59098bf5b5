// Request ids of the form "farpoint.slot/NAME/NUMBER". A server keeps only the latest reply of each
// *slot* NAME, so a client that reuses a few slots leaves no growing trace. docs/api.md has the
// rules.
#pragma once

#include <string_view>

namespace farpoint {

inline constexpr std::string_view kRequestSlotPrefix = "farpoint.slot/";

}  // namespace farpoint
