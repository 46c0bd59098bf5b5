// How much memory a request takes once it is parsed. That can be fifty times its size.
#pragma once

#include <google/protobuf/descriptor.h>
#include <google/protobuf/io/zero_copy_stream.h>

#include <cstddef>
#include <string_view>

namespace farpoint {

// Both give about the most that parsing takes at any moment, for valid and invalid input alike.
size_t ParsedBytes(const google::protobuf::Descriptor& type,
                   google::protobuf::io::ZeroCopyInputStream& wire);
size_t ParsedJsonBytes(std::string_view json);

}  // namespace farpoint
