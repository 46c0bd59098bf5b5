// The formats that are bare arrays of numbers: .npy and .fvecs.
#include <fmt/format.h>
#include <unistd.h>

#include <cstdio>
#include <memory>

#include "absl/strings/str_split.h"
#include "client/formats/binary_number.h"
#include "client/formats/number.h"
#include "client/formats/readers.h"

namespace farpoint::formats {
namespace {

constexpr uint64_t kMaxRowNumbers = 1 << 17;

// Passes rows of numbers to the sink.
class ArrayRows {
 public:
  ArrayRows(RecordSink& sink, const BinaryNumber& number)
      : sink_(sink), number_(number), schema_{.fits_f32 = number.FitsF32(), .is_array = true} {}

  // Adds one row of `width` numbers. `offset_of(i)` is where number i lies in `bytes`, counted in
  // numbers.
  absl::Status Add(std::string_view bytes, size_t width, auto offset_of) {
    cells_.resize(width);
    for (size_t i = 0; i < width; ++i)
      cells_[i] = Cell::Number(number_.Read(bytes.substr(offset_of(i) * number_.size)));
    return sink_.Add(schema_, cells_, {.ordinal = ++count_});
  }
  absl::Status AddNext(Source& source, size_t width) {
    const absl::StatusOr<std::string_view> bytes = source.Take(width * number_.size);
    return bytes.ok() ? Add(*bytes, width, std::identity()) : Annotate(bytes.status(), NextPlace());
  }
  std::string NextPlace() const { return Place{.ordinal = count_ + 1}.ToString(); }

 private:
  RecordSink& sink_;
  BinaryNumber number_;
  Schema schema_;
  std::vector<Cell> cells_;
  uint64_t count_ = 0;
};

struct NpyHeader {
  BinaryNumber number;
  bool fortran_order = false;
  uint64_t rows = 0;
  std::vector<uint64_t> row_shape;
  uint64_t width = 1;
};

// Returns the rest of a .npy header from the value of `key` on. The header is a Python dict
// literal.
std::string_view NpyEntry(std::string_view header, std::string_view key) {
  const size_t colon = header.find(':', header.find(key));
  return colon == std::string_view::npos ? "" : Trim(header.substr(colon + 1));
}

absl::StatusOr<BinaryNumber> ParseNpyType(std::string_view entry) {
  const std::string_view type = entry.substr(0, entry.find_first_of(",}"));  // Such as '<f4'.
  if (type.size() == 5 && std::string_view("<>|=").find(type[1]) != std::string_view::npos) {
    const BinaryNumber number{type[2] == 'b' ? 'u' : type[2], static_cast<size_t>(type[3] - '0'),
                              type[1] == '>'};
    if (std::has_single_bit(number.size) && number.size <= 8 &&
        (number.kind == 'f' ? number.size > 1 : number.kind == 'i' || number.kind == 'u'))
      return number;
  }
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
  ASSIGN_OR_RETURN(header.number, ParseNpyType(NpyEntry(text, "descr")));
  header.fortran_order = NpyEntry(text, "fortran_order").starts_with("True");
  const std::string shape(NpyEntry(text, "shape").substr(0, NpyEntry(text, "shape").find(')')));
  const auto unusable = [&] {
    return BadFile(
        fmt::format("its shape {} is not that of points, one after another", Quote(shape + ")")));
  };
  const std::vector<std::string> lengths =
      absl::StrSplit(shape, absl::ByAnyChar("(, L"), absl::SkipEmpty());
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

}  // namespace

absl::Status ReadNpy(const Input& input) {
  ASSIGN_OR_RETURN(const NpyHeader header, ReadNpyHeader(input.source));
  ArrayRows rows(input.sink, header.number);
  if (header.fortran_order) {
    RETURN_IF_ERROR(ReadFortranRows(input.source, header, rows));
  } else {
    for (uint64_t row = 0; row < header.rows; ++row)
      RETURN_IF_ERROR(rows.AddNext(input.source, header.width));
  }
  ASSIGN_OR_RETURN(const std::string_view rest, input.source.Peek(1));
  return rest.empty() ? absl::OkStatus()
                      : BadFile("more follows its array; save one array to a file");
}

absl::Status ReadFvecs(const Input& input) {
  constexpr BinaryNumber kDimension{'i', 4};
  ArrayRows rows(input.sink, {'f', 4});
  while (true) {
    ASSIGN_OR_RETURN(const std::string_view start, input.source.Peek(kDimension.size));
    if (start.empty()) return absl::OkStatus();
    const double dimension = start.size() < kDimension.size ? 0 : kDimension.Read(start);
    if (dimension < 1 || dimension > kMaxRowNumbers)
      return BadFile(rows.NextPlace() +
                     " does not begin with a dimension, as one of a .fvecs file does");
    input.source.Skip(kDimension.size);
    RETURN_IF_ERROR(rows.AddNext(input.source, static_cast<size_t>(dimension)));
  }
}

}  // namespace farpoint::formats
