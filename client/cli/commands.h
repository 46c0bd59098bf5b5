// The commands. Each writes its result to standard output, and its notes to standard error.
#pragma once

#include "client/cli/arguments.h"

namespace farpoint::cli {

// A pointer to a Client method that passes its reply to a callback, chunk by chunk.
template <typename Request, typename Response>
using StreamedCall = absl::Status (Client::*)(const Request&, const OnChunk<Response>&) const;

// tree_commands.cc
absl::Status Health(const Client& client, const Arguments& arguments);
absl::Status List(const Client& client, const Arguments& arguments);
absl::Status Info(const Client& client, const Arguments& arguments);
absl::Status Create(const Client& client, const Arguments& arguments);
absl::Status Drop(const Client& client, const Arguments& arguments);
absl::Status Compact(const Client& client, const Arguments& arguments);
absl::Status Verify(const Client& client, const Arguments& arguments);
absl::Status Merge(const Client& client, const Arguments& arguments);
absl::Status Backup(const Client& client, const Arguments& arguments);

// change_commands.cc
absl::Status Update(const Client& client, const Arguments& arguments);
absl::Status Delete(const Client& client, const Arguments& arguments);

// load_command.cc
absl::Status Load(const Client& client, const Arguments& arguments);

// export_command.cc
absl::Status Export(const Client& client, const Arguments& arguments);

// search_commands.cc
absl::Status Nearest(const Client& client, const Arguments& arguments);
absl::Status Within(const Client& client, const Arguments& arguments);
absl::Status Farthest(const Client& client, const Arguments& arguments);
absl::Status Hausdorff(const Client& client, const Arguments& arguments);

// order_commands.cc
absl::Status Prefix(const Client& client, const Arguments& arguments);
absl::Status Net(const Client& client, const Arguments& arguments);
absl::Status KCenter(const Client& client, const Arguments& arguments);
absl::Status Assign(const Client& client, const Arguments& arguments);
absl::Status Coverage(const Client& client, const Arguments& arguments);

}  // namespace farpoint::cli
