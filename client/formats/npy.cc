// NumPy's array files, of numbers or of records.
#include <fmt/format.h>
#include <unistd.h>

#include <cstdio>
#include <memory>

#include "absl/strings/str_split.h"
#include "client/formats/array_rows.h"
#include "client/formats/binary_records.h"
#include "client/formats/number.h"
#include "client/formats/readers.h"

namespace farpoint::formats {
namespace {

struct NpyHeader {
  BinaryNumber number;
  std::vector<BinaryField> fields;  // In place of that, in a structured array.
  size_t record_size = 0;
  bool is_boolean = false;
  bool fortran_order = false;
  uint64_t rows = 0;
  std::vector<uint64_t> row_shape;
  uint64_t width = 1;
};

// Returns the rest of a .npy header from the value of `key` on. The header is a Python dict
// literal.
std::string_view NpyEntry(std::string_view header, std::string_view key) {
  const size_t colon = header.find(':', key == "descr" ? header.find(key) : header.rfind(key));
  return colon == std::string_view::npos ? "" : Trim(header.substr(colon + 1));
}

// Parses a type such as <f4 or |S12. Its size is 0 if it is none.
BinaryNumber ParseNpyType(std::string_view type) {
  if (type.size() < 3 || std::string_view("<>|=").find(type[0]) == std::string_view::npos)
    return {.size = 0};
  const uint64_t count = ParsePlainUint(type.substr(2, type.find('[') - 2)).value_or(0);
  const char kind = type[1] == 'b' ? 'u' : type[1];
  return {kind, std::min(count, kMaxRowNumbers) * (kind == 'U' ? 4 : 1), type[0] == '>'};
}

std::vector<std::string> LengthsIn(std::string_view shape) {
  return absl::StrSplit(std::string(shape), absl::ByAnyChar("(, L"), absl::SkipEmpty());
}

// Takes the next text in quotes off `rest`.
std::string_view TakeQuoted(std::string_view& rest) {
  const size_t open = std::min(rest.find_first_of("'\""), rest.size());
  const size_t close =
      open == rest.size() ? open : std::min(rest.find(rest[open], open + 1), rest.size());
  const std::string_view text = rest.substr(0, close).substr(std::min(open + 1, close));
  rest.remove_prefix(std::min(close + 1, rest.size()));
  return text;
}

// Parses a list such as [('id', '<i8'), ('v', '<f4', (3,))]. Padding and times are passed over.
absl::Status ParseNpyFields(std::string_view rest, NpyHeader& header) {
  for (rest.remove_prefix(1); Trim(rest).starts_with('(');) {
    const std::string name(TakeQuoted(rest));
    const bool is_nested = rest.find('[') < rest.find_first_of("'\"");
    const std::string_view spelling = TakeQuoted(rest);
    const BinaryNumber type = ParseNpyType(spelling);
    const size_t end = rest.find(')');
    uint64_t count = 1;
    for (const std::string& length : LengthsIn(rest.substr(0, end))) {
      const uint64_t factor = std::min(ParsePlainUint(length).value_or(0), kMaxRowNumbers);
      count = std::min(count * factor, kMaxRowNumbers + 1);
    }
    if (spelling == "|O") {
      return BadFile(
          fmt::format("its field {0} holds Python objects; give it a type, as in "
                      ".to_records(column_dtypes={{{0}: 'U64'}})",
                      Quote(name)));
    }
    if (is_nested || type.size == 0 || end == std::string_view::npos || count == 0 ||
        header.fields.size() + count > kMaxBinaryFields || !IsUtf8(name))
      return BadFile(
          fmt::format("its field {} is not a number, a text or a list of those", Quote(name)));
    if (type.IsValid() || type.kind == 'S' || type.kind == 'U')
      AddFields({name, type, header.record_size}, count, header.fields);
    header.record_size += count * type.size;
    rest.remove_prefix(std::min(rest.find_first_not_of("), ", end), rest.size()));
  }
  return header.fields.empty() ? BadFile("its records have no numbers") : absl::OkStatus();
}

absl::Status ParseNpyDescription(std::string_view entry, NpyHeader& header) {
  if (entry.starts_with('[')) return ParseNpyFields(entry, header);
  const std::string_view type = TakeQuoted(entry);
  header.number = ParseNpyType(type);
  header.is_boolean = type.ends_with("b1");
  if (header.number.IsValid()) return absl::OkStatus();
  return BadFile(
      fmt::format("its dtype {} is not a plain number; save it with .astype(float)", Quote(type)));
}

absl::StatusOr<NpyHeader> ReadNpyHeader(Source& source) {
  ASSIGN_OR_RETURN(const std::string_view magic, source.Take(8));
  if (!magic.starts_with("\x93NUMPY")) return BadFile("it is not a .npy file");
  const BinaryNumber length_type{'u', magic[6] == 1 ? 2U : 4U};
  ASSIGN_OR_RETURN(const std::string_view length, source.Take(length_type.size));
  ASSIGN_OR_RETURN(const std::string_view text,
                   source.Take(static_cast<size_t>(length_type.Read(length))));

  NpyHeader header;
  RETURN_IF_ERROR(ParseNpyDescription(NpyEntry(text, "descr"), header));
  header.fortran_order = NpyEntry(text, "fortran_order").starts_with("True");
  const std::string shape(NpyEntry(text, "shape").substr(0, NpyEntry(text, "shape").find(')')));
  const auto unusable = [&] {
    return BadFile(
        fmt::format("its shape {} is not that of points, one after another", Quote(shape + ")")));
  };
  const std::vector<std::string> lengths = LengthsIn(shape);
  for (size_t axis = 0; axis < lengths.size(); ++axis) {
    const std::optional<uint64_t> count = ParsePlainUint(lengths[axis]);
    if (!count || (axis > 0 && (*count == 0 || *count > kMaxRowNumbers / header.width)))
      return unusable();
    if (axis == 0) {
      header.rows = *count;
    } else {
      header.width *= header.row_shape.emplace_back(*count);
    }
  }
  if (lengths.empty() || header.rows > (uint64_t{1} << 40)) return unusable();
  return header;
}

// Maps each position in a row, in C order, to the column that holds it in a file of Fortran order.
std::vector<uint64_t> FortranColumns(const NpyHeader& header) {
  std::vector<uint64_t> columns(header.width);
  for (uint64_t i = 0; i < header.width; ++i) {
    uint64_t rest = i;
    for (size_t axis = header.row_shape.size(); axis-- > 0; rest /= header.row_shape[axis]) {
      columns[i] = columns[i] * header.row_shape[axis] + rest % header.row_shape[axis];
    }
  }
  return columns;
}

// Reads an array that is stored column by column. It copies the data to a temporary file first,
// because gathering a row needs random access and the source may be a pipe.
absl::Status ReadFortranRows(Source& source, const NpyHeader& header, ArrayRows& rows) {
  constexpr uint64_t kSpoolBlock = 8 << 20;
  const auto failed = [] {
    return BadFile("it has Fortran order, which needs a temporary file, and that failed: " +
                   std::generic_category().message(errno));
  };
  const std::unique_ptr<FILE, decltype(&fclose)> spool(std::tmpfile(), fclose);
  const size_t size = header.number.size;
  for (uint64_t left = header.rows * header.width * size; left > 0;) {
    ASSIGN_OR_RETURN(const std::string_view bytes, source.Take(std::min(left, kSpoolBlock)));
    if (!spool || fwrite(bytes.data(), bytes.size(), 1, spool.get()) != 1 ||
        fflush(spool.get()) != 0)
      return failed();
    left -= bytes.size();
  }
  const std::vector<uint64_t> columns = FortranColumns(header);
  const uint64_t block_rows = kSpoolBlock / (header.width * size);
  for (uint64_t first = 0; first < header.rows; first += block_rows) {
    const uint64_t count = std::min(block_rows, header.rows - first);
    std::string block(count * header.width * size, 0);
    for (uint64_t i = 0; i < header.width; ++i) {
      const auto offset = static_cast<off_t>((columns[i] * header.rows + first) * size);
      if (pread(fileno(spool.get()), &block[i * count * size], count * size, offset) !=
          static_cast<ssize_t>(count * size))
        return failed();
    }
    for (uint64_t row = 0; row < count; ++row)
      RETURN_IF_ERROR(rows.Add(block, header.width, [&](size_t i) { return i * count + row; }));
  }
  return absl::OkStatus();
}

// Each record is a point, whatever the array's shape.
absl::Status ReadNpyRecords(const Input& input, const NpyHeader& header) {
  if (header.fortran_order && header.width > 1)
    return BadFile("its records have Fortran order; save them after .ravel()");
  const Schema schema = SchemaOf(header.fields);
  const auto add = [&](std::span<Cell> cells, const Place& place) {
    return input.sink.Add(schema, cells, place);
  };
  return BinaryRecords(header.fields)
      .ReadEach(input.source, header.rows * header.width, header.record_size, add);
}

}  // namespace

absl::Status ReadNpy(const Input& input) {
  ASSIGN_OR_RETURN(const NpyHeader header, ReadNpyHeader(input.source));
  ArrayRows rows(input.sink, header.number, header.is_boolean);
  if (!header.fields.empty()) {
    RETURN_IF_ERROR(ReadNpyRecords(input, header));
  } else if (header.fortran_order) {
    RETURN_IF_ERROR(ReadFortranRows(input.source, header, rows));
  } else {
    for (uint64_t row = 0; row < header.rows; ++row)
      RETURN_IF_ERROR(rows.AddNext(input.source, header.width));
  }
  ASSIGN_OR_RETURN(const std::string_view rest, input.source.Peek(1));
  return rest.empty() ? absl::OkStatus()
                      : BadFile("more follows its array; save one array to a file");
}

}  // namespace farpoint::formats
