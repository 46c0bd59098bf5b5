// Reads the vertices of a PLY file, in ASCII or in binary of either byte order.
#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "absl/strings/ascii.h"
#include "client/formats/binary_records.h"
#include "client/formats/number.h"
#include "client/formats/readers.h"
#include "client/formats/row_splitter.h"

namespace farpoint::formats {
namespace {

struct PlyType {
  std::string_view name;
  std::string_view sized_name;
  BinaryNumber number;
};

constexpr auto kPlyTypes = std::to_array<PlyType>({
    {"char", "int8", {'i', 1}},
    {"uchar", "uint8", {'u', 1}},
    {"short", "int16", {'i', 2}},
    {"ushort", "uint16", {'u', 2}},
    {"int", "int32", {'i', 4}},
    {"uint", "uint32", {'u', 4}},
    {"float", "float32", {'f', 4}},
    {"double", "float64", {'f', 8}},
});

class PlyReader {
 public:
  explicit PlyReader(const Input& input)
      : input_(input), words_(input.source, ' ', /*quotes=*/false) {}

  absl::Status Run() {
    RETURN_IF_ERROR(ReadHeader());
    for (const Element& element : elements_) {
      const bool wanted = element.name == "vertex";
      const Schema schema = SchemaOfScalars(element);
      for (uint64_t row = 1; row <= element.count && !element.properties.empty(); ++row) {
        const absl::Status status = ascii_ ? ReadTextRow(element) : ReadBinaryRow(element);
        const Place place{ascii_ ? words_.line() : 0, ascii_ ? 0 : row};
        if (!status.ok())
          return Annotate(status, fmt::format("{} {} of the {} in its header", element.name, row,
                                              element.count));
        if (wanted) RETURN_IF_ERROR(input_.sink.Add(schema, cells_, place));
      }
      if (wanted) return &element == &elements_.back() ? CheckEnded() : absl::OkStatus();
    }
    return BadFile("it has no vertex element");
  }

 private:
  struct Property {
    std::string name;
    BinaryNumber number;
    std::optional<BinaryNumber> list_length;
  };
  struct Element {
    std::string name;
    uint64_t count;
    std::vector<Property> properties;
  };

  absl::Status ReadHeader() {
    constexpr uint64_t kMaxHeaderLines = 1 << 18;
    for (uint64_t line = 0; line < kMaxHeaderLines; ++line) {
      ASSIGN_OR_RETURN(const std::span<const Cell> cells, words_.Next());
      if (cells.empty()) break;
      std::vector<std::string> words;
      for (const Cell& cell : cells) words.push_back(absl::AsciiStrToLower(std::string(cell.text)));
      if (line == 0 && words[0] != "ply") return BadFile("it does not begin with \"ply\"");
      if (words[0] == "end_header") return absl::OkStatus();
      if (line > 0 && !ReadHeaderLine(words))
        return BadFile(fmt::format("line {} is not one of a PLY header", words_.line()));
    }
    return BadFile("it has no end_header");
  }

  bool ReadHeaderLine(const std::vector<std::string>& words) {
    if (words[0] == "format" && words.size() >= 2) {
      ascii_ = words[1] == "ascii";
      big_endian_ = words[1] == "binary_big_endian";
      return ascii_ || big_endian_ || words[1] == "binary_little_endian";
    }
    if (words[0] == "element" && words.size() == 3) {
      const std::optional<uint64_t> count = ParsePlainUint(
          words[2].substr(std::min(words[2].find_first_not_of('0'), words[2].size() - 1)));
      elements_.push_back({words[1], count.value_or(0), {}});
      return count.has_value();
    }
    if (words[0] != "property") return words[0] == "comment" || words[0] == "obj_info";
    const bool is_list = words.size() == 5 && words[1] == "list";
    if (elements_.empty() || (words.size() != 3 && !is_list)) return false;
    const std::optional<BinaryNumber> number = NumberNamed(words[words.size() - 2]);
    const std::optional<BinaryNumber> length = is_list ? NumberNamed(words[2]) : std::nullopt;
    if (!number || (is_list && (!length || length->kind == 'f'))) return false;
    elements_.back().properties.push_back({words.back(), *number, length});
    return true;
  }

  std::optional<BinaryNumber> NumberNamed(std::string_view name) const {
    for (const PlyType& type : kPlyTypes) {
      if (name == type.name || name == type.sized_name)
        return BinaryNumber{type.number.kind, type.number.size, big_endian_};
    }
    return std::nullopt;
  }

  static Schema SchemaOfScalars(const Element& element) {
    std::vector<BinaryField> fields;
    for (const Property& property : element.properties) {
      if (!property.list_length) fields.push_back({property.name, property.number});
    }
    return SchemaOf(fields);
  }

  // Reads one ASCII row into cells_, skipping its lists. A row with too few or too many words is
  // left for the sink to refuse.
  absl::Status ReadTextRow(const Element& element) {
    ASSIGN_OR_RETURN(std::span<const Cell> rest, words_.Next());
    if (rest.empty()) return BadFile("the file is cut short");
    cells_.clear();
    for (const Property& property : element.properties) {
      if (rest.empty()) break;
      if (!property.list_length) cells_.push_back(rest[0]);
      const uint64_t items = property.list_length ? ParsePlainUint(rest[0].text).value_or(0) : 0;
      rest = rest.subspan(1 + std::min<uint64_t>(items, rest.size() - 1));
    }
    cells_.insert(cells_.end(), rest.begin(), rest.end());
    return absl::OkStatus();
  }

  absl::Status ReadBinaryRow(const Element& element) {
    cells_.clear();
    for (const auto& [name, number, list_length] : element.properties) {
      const BinaryNumber& first = list_length ? *list_length : number;
      ASSIGN_OR_RETURN(const std::string_view bytes, input_.source.Take(first.size));
      if (!list_length) {
        cells_.push_back(Cell::Number(first.Read(bytes)));
      } else if (const double items = first.Read(bytes); items < 0) {
        return BadFile("a list has a negative length");
      } else {
        RETURN_IF_ERROR(input_.source.Take(static_cast<size_t>(items) * number.size).status());
      }
    }
    return absl::OkStatus();
  }

  absl::Status CheckEnded() {
    ASSIGN_OR_RETURN(const std::string_view rest, input_.source.Peek(64));
    if (Trim(rest).empty() || Trim(rest) == "\x1A") return absl::OkStatus();
    return BadFile(
        fmt::format("more follows the {} vertices in its header", elements_.back().count));
  }

  const Input& input_;
  RowSplitter words_;
  bool ascii_ = true;
  bool big_endian_ = false;
  std::vector<Element> elements_;
  std::vector<Cell> cells_;
};

}  // namespace

absl::Status ReadPly(const Input& input) {
  // If the magic bytes are missing, tries to decode the file: an editor may have saved an ASCII one
  // as UTF-16 or with a byte-order mark. A binary one must not be decoded.
  ASSIGN_OR_RETURN(const std::string_view start, input.source.Peek(3));
  if (!start.starts_with("ply"))
    RETURN_IF_ERROR(input.decoder.Prepare(input.source, input.options.encoding));
  return PlyReader(input).Run();
}

}  // namespace farpoint::formats
