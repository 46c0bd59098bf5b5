#include "client/formats/binary_records.h"

#include <fmt/core.h>
#include <utf8proc.h>

#include <algorithm>
#include <array>

#include "client/formats/column_names.h"

namespace farpoint::formats {
namespace {

std::string Utf8Of(std::string_view utf32, bool big_endian) {
  constexpr utf8proc_int32_t kReplacement = 0xFFFD;
  const BinaryNumber unit{'i', 4, big_endian};
  std::string text;
  for (; utf32.size() >= unit.size && unit.Read(utf32) != 0; utf32.remove_prefix(unit.size)) {
    const auto code = static_cast<utf8proc_int32_t>(unit.Read(utf32));
    std::array<utf8proc_uint8_t, 4> bytes{};
    const auto length =
        utf8proc_encode_char(utf8proc_codepoint_valid(code) ? code : kReplacement, bytes.data());
    text.append(bytes.begin(), bytes.begin() + length);
  }
  return text;
}

}  // namespace

void AddFields(const BinaryField& first, size_t count, std::vector<BinaryField>& fields) {
  for (size_t at = 0; at < count; ++at) {
    fields.push_back({count == 1 ? first.name : fmt::format("{}[{}]", first.name, at), first.type,
                      first.offset + at * first.type.size});
  }
}

Schema SchemaOf(std::span<const BinaryField> fields) {
  Schema schema{.fits_f32 = true, .has_arrays = true};
  for (const BinaryField& field : fields) schema.names.push_back(field.name);
  for (const std::string_view axis : kAxisNames) {
    if (const auto name = std::ranges::find(schema.names, axis, NormalizeName);
        name != schema.names.end())
      schema.axes.push_back(name - schema.names.begin());
  }
  // A lone y may be a label, and a lone z the height of a place.
  if (schema.axes.size() == 1 && NormalizeName(schema.names[schema.axes[0]]) != "x")
    schema.axes.clear();
  for (const BinaryField& field : fields) {
    const bool is_text = field.type.kind == 'S' || field.type.kind == 'U';
    const bool is_coordinate =
        schema.axes.empty() ? !is_text && !NamesAnId(field.name) : IsOneOf(field.name, kAxisNames);
    if (is_coordinate && !field.type.FitsF32()) schema.fits_f32 = false;
  }
  return schema;
}

std::span<Cell> BinaryRecords::Decode(std::string_view record) {
  for (size_t at = 0; at < fields_.size(); ++at) {
    const BinaryNumber& type = fields_[at].type;
    const std::string_view bytes = record.substr(fields_[at].offset, type.size);
    if (type.kind == 'S') {
      cells_[at] = Cell::Text(bytes.substr(0, bytes.find('\0')));
    } else if (type.kind == 'U') {
      cells_[at] = Cell::Text(texts_[at] = Utf8Of(bytes, type.big_endian));
    } else {
      // A double would round a large id.
      const double number = type.Read(bytes);
      const bool is_large = type.kind != 'f' && number >= 0x1p53;
      cells_[at] = Cell::Number(number);
      if (is_large) cells_[at].text = texts_[at] = std::to_string(type.ReadBits(bytes));
    }
  }
  return cells_;
}

absl::Status BinaryRecords::ReadEach(
    Source& source, uint64_t count, size_t size,
    absl::FunctionRef<absl::Status(std::span<Cell>, const Place&)> take) {
  for (Place place{.ordinal = 1}; place.ordinal <= count; ++place.ordinal) {
    const absl::StatusOr<std::string_view> record = source.Take(size);
    if (!record.ok()) return Annotate(record.status(), place.ToString());
    RETURN_IF_ERROR(take(Decode(*record), place));
  }
  return absl::OkStatus();
}

}  // namespace farpoint::formats
