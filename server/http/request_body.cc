#include "server/http/request_body.h"

#include <brotli/decode.h>
#include <google/protobuf/io/gzip_stream.h>
#include <google/protobuf/io/zero_copy_stream_impl_lite.h>

#include <memory>
#include <utility>

#include "base/errors.h"
#include "server/api/limits.h"
#include "server/index/guarded.h"

namespace farpoint {

namespace {

absl::Status BadEncoding() {
  return Error(kInvalidField, "the body is cut short, or is not as its Content-Encoding says");
}

}  // namespace

absl::Status RequestBody::Append(std::string_view bytes) {
  absl::Status room = MakeRoom(bytes_.size() + bytes.size());
  if (room.ok()) {
    bytes_.insert(bytes_.end(), bytes.begin(), bytes.end());
  } else {
    bytes_ = std::vector<char>();
    memory_ = {};
  }
  return room;
}

absl::Status RequestBody::MakeRoom(size_t size) {
  RETURN_IF_ERROR(CheckLimit("the size of the request", size, "max-message-size", limit_));
  if (size <= bytes_.capacity()) return absl::OkStatus();
  const size_t capacity = std::clamp(2 * bytes_.capacity(), size, limit_);
  ASSIGN_OR_RETURN(Reservation memory,
                   size <= kSmallMessageBytes ? Reservation() : gate_.Reserve(capacity));
  RETURN_IF_ERROR(Guarded([&] {
    bytes_.reserve(capacity);
    return absl::OkStatus();
  }));
  memory_ = std::move(memory);
  return absl::OkStatus();
}

absl::Status RequestBody::Decode(std::string_view encoding) {
  if (encoding != "gzip" && encoding != "deflate" && encoding != "br") return absl::OkStatus();
  const Reservation memory = std::move(memory_);
  const std::vector<char> packed = std::exchange(bytes_, {});
  return encoding == "br" ? AppendBrotli({packed.data(), packed.size()})
                          : AppendInflated({packed.data(), packed.size()});
}

absl::Status RequestBody::AppendInflated(std::string_view packed) {
  google::protobuf::io::ArrayInputStream input(packed.data(), static_cast<int>(packed.size()));
  google::protobuf::io::GzipInputStream inflated(&input);
  const void* piece = nullptr;
  for (int size = 0; inflated.Next(&piece, &size);)
    RETURN_IF_ERROR(Append({static_cast<const char*>(piece), static_cast<size_t>(size)}));
  return inflated.ZlibErrorCode() < 0 ? BadEncoding() : absl::OkStatus();
}

absl::Status RequestBody::AppendBrotli(std::string_view packed) {
  const std::unique_ptr<BrotliDecoderState, decltype(&BrotliDecoderDestroyInstance)> state(
      BrotliDecoderCreateInstance(nullptr, nullptr, nullptr), BrotliDecoderDestroyInstance);
  const auto* next = reinterpret_cast<const uint8_t*>(packed.data());
  size_t left = packed.size();
  BrotliDecoderResult result = BROTLI_DECODER_RESULT_NEEDS_MORE_OUTPUT;
  while (result == BROTLI_DECODER_RESULT_NEEDS_MORE_OUTPUT) {
    size_t size = 0;
    result = BrotliDecoderDecompressStream(state.get(), &left, &next, &size, nullptr, nullptr);
    const uint8_t* piece = BrotliDecoderTakeOutput(state.get(), &size);
    RETURN_IF_ERROR(Append({reinterpret_cast<const char*>(piece), size}));
  }
  return result == BROTLI_DECODER_RESULT_SUCCESS ? absl::OkStatus() : BadEncoding();
}

}  // namespace farpoint
