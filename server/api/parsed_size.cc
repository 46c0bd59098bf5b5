#include "server/api/parsed_size.h"

#include <google/protobuf/io/coded_stream.h>
#include <google/protobuf/wire_format_lite.h>

#include <algorithm>

namespace farpoint {

namespace {

using google::protobuf::Descriptor;
using google::protobuf::FieldDescriptor;
using google::protobuf::internal::WireFormatLite;
using google::protobuf::io::CodedInputStream;

// Each allows for an array that has just doubled.
constexpr size_t kNumberBytes = 16;
constexpr size_t kStringBytes = 64;    // Beside its characters.
constexpr size_t kMessageBytes = 256;  // Beside what its fields point to.
constexpr size_t kUnknownFieldBytes = 2 * kNumberBytes + kStringBytes;

// Reads to the limit, and counts the bytes that end a varint.
size_t CountVarints(CodedInputStream& input) {
  size_t count = 0;
  const void* data = nullptr;
  for (int size = 0; input.GetDirectBufferPointer(&data, &size); input.Skip(size)) {
    const auto* bytes = static_cast<const uint8_t*>(data);
    count += std::count_if(bytes, bytes + size, [](uint8_t byte) { return byte < 0x80; });
  }
  return count;
}

// NOLINTBEGIN(misc-no-recursion): no message of the API contains itself.
size_t FieldsBytes(const Descriptor& type, CodedInputStream& input);

// For a field that is sent with its length. `field` is null if it is unknown.
size_t DelimitedBytes(const FieldDescriptor* field, CodedInputStream& input) {
  const CodedInputStream::Limit outer = input.ReadLengthAndPushLimit();
  const int start = input.CurrentPosition();
  size_t bytes = field == nullptr ? kUnknownFieldBytes : kStringBytes;
  size_t growth = 1;
  if (field != nullptr && field->message_type() != nullptr) {
    bytes = kMessageBytes + FieldsBytes(*field->message_type(), input);
    growth = 0;
  } else if (field != nullptr && field->is_packable()) {
    const auto wire_type =
        WireFormatLite::WireTypeForFieldType(static_cast<WireFormatLite::FieldType>(field->type()));
    if (wire_type == WireFormatLite::WIRETYPE_VARINT) bytes = kNumberBytes * CountVarints(input);
    growth = wire_type == WireFormatLite::WIRETYPE_VARINT ? 0 : 2;
  }
  input.Skip(input.BytesUntilLimit());
  bytes += growth * (input.CurrentPosition() - start);
  input.PopLimit(outer);
  return bytes;
}

size_t FieldsBytes(const Descriptor& type, CodedInputStream& input) {
  size_t bytes = 0;
  const FieldDescriptor* field = nullptr;
  for (uint32_t tag = 0; (tag = input.ReadTag()) != 0;) {
    const int number = WireFormatLite::GetTagFieldNumber(tag);
    if (field == nullptr || field->number() != number) field = type.FindFieldByNumber(number);
    if (WireFormatLite::GetTagWireType(tag) == WireFormatLite::WIRETYPE_LENGTH_DELIMITED) {
      bytes += DelimitedBytes(field, input);
      continue;
    }
    // A number that is unknown or of the wrong type is kept too, as is all that a group holds.
    const int start = input.CurrentPosition();
    const bool is_valid = WireFormatLite::SkipField(&input, tag);
    const bool is_group =
        WireFormatLite::GetTagWireType(tag) == WireFormatLite::WIRETYPE_START_GROUP;
    bytes +=
        2 * kNumberBytes + (is_group ? kUnknownFieldBytes * (input.CurrentPosition() - start) : 0);
    if (!is_valid) break;
  }
  return bytes;
}
// NOLINTEND(misc-no-recursion)

}  // namespace

size_t ParsedBytes(const Descriptor& type, google::protobuf::io::ZeroCopyInputStream& wire) {
  CodedInputStream input(&wire);
  return FieldsBytes(type, input);
}

// The library first writes the message in binary, twice over, with nine bytes for a number.
size_t ParsedJsonBytes(std::string_view json) {
  size_t bytes = 0;
  bool is_quoted = false;
  for (size_t at = 0; at < json.size(); ++at) {
    const char letter = json[at];
    if (is_quoted) {
      bytes += 4;
      at += letter == '\\' ? 1 : 0;
      is_quoted = letter != '"';
    } else if (letter == ',') {
      bytes += kNumberBytes + 18;
    } else if (letter == '{') {
      bytes += kMessageBytes;
    } else if (letter == '"') {
      bytes += kStringBytes;
      is_quoted = true;
    } else {
      bytes += 1;
    }
  }
  return bytes;
}

}  // namespace farpoint
