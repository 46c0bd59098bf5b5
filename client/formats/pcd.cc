// Reads the Point Cloud Library's PCD files: ASCII, binary and compressed.
#include <fmt/core.h>
#include <liblzf/lzf.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <map>

#include "absl/strings/ascii.h"
#include "client/formats/binary_records.h"
#include "client/formats/number.h"
#include "client/formats/readers.h"
#include "client/formats/row_splitter.h"

namespace farpoint::formats {
namespace {

class PcdReader {
 public:
  explicit PcdReader(const Input& input)
      : input_(input), words_(input.source, ' ', /*quotes=*/false) {}

  absl::Status Run() {
    RETURN_IF_ERROR(ReadHeader());
    RETURN_IF_ERROR(LayOutFields());
    schema_ = SchemaOf(fields_);
    count_ = header_.contains("points") ? NumberAt("points", 0, 0)
                                        : NumberAt("width", 0, 0) * NumberAt("height", 0, 1);
    const std::string data = WordAt("data", 0);
    RETURN_IF_ERROR(data == "ascii"    ? ReadText()
                    : data == "binary" ? ReadBinary()
                    : data == "binary_compressed"
                        ? ReadCompressed()
                        : BadFile("its DATA is " + Quote(data) + ", which PCD does not have"));
    if (absent_ > 0)
      input_.sink.Note(
          fmt::format("passed over the points that are marked as absent: {}", absent_));
    return absl::OkStatus();
  }

 private:
  absl::Status ReadHeader() {
    constexpr size_t kMaxEntries = 64;
    while (!header_.contains("data")) {
      ASSIGN_OR_RETURN(const std::span<const Cell> cells, words_.Next());
      if (cells.empty() || header_.size() > kMaxEntries)
        return BadFile("it has no PCD header with a DATA line");
      if (cells[0].text.starts_with('#')) continue;
      std::vector<std::string> values;
      for (const Cell& cell : cells.subspan(1))
        values.push_back(absl::AsciiStrToLower(std::string(cell.text)));
      header_[absl::AsciiStrToLower(std::string(cells[0].text))] = std::move(values);
    }
    return absl::OkStatus();
  }

  std::string WordAt(const std::string& key, size_t at) {
    return at < header_[key].size() ? header_[key][at] : "";
  }
  uint64_t NumberAt(const std::string& key, size_t at, uint64_t otherwise) {
    return ParsePlainUint(WordAt(key, at)).value_or(otherwise);
  }

  absl::Status LayOutFields() {
    const std::string names = header_.contains("fields") ? "fields" : "columns";
    for (size_t at = 0; at < header_[names].size(); ++at) {
      const std::string name = WordAt(names, at);
      const BinaryNumber type{(WordAt("type", at) + "f")[0], NumberAt("size", at, 4)};
      const uint64_t count = NumberAt("count", at, 1);
      if (!type.IsValid() || count > kMaxBinaryFields - fields_.size() || !IsUtf8(name))
        return BadFile(fmt::format("its field {} has no valid TYPE, SIZE and COUNT", Quote(name)));
      if (name != "_") AddFields({name, type, record_size_}, count, fields_);  // Padding.
      record_size_ += field_sizes_.emplace_back(count * type.size);
    }
    return fields_.empty() ? BadFile("it has no FIELDS") : absl::OkStatus();
  }

  // A cloud that is laid out as an image has NaN where its sensor saw nothing.
  absl::Status Add(std::span<const Cell> cells, const Place& place) {
    const auto is_nan = [&](size_t axis) {
      return axis < cells.size() &&
             std::isnan(ParsePlainNumber(cells[axis].text).value_or(cells[axis].number));
    };
    if (schema_.axes.empty() || !std::ranges::all_of(schema_.axes, is_nan) ||
        !input_.options.ids_file.empty())
      return input_.sink.Add(schema_, cells, place);
    ++absent_;
    input_.sink.PassOver();
    return absl::OkStatus();
  }

  absl::Status ReadText() {
    for (uint64_t row = 0;; ++row) {
      ASSIGN_OR_RETURN(const std::span<const Cell> cells, words_.Next());
      const bool has_ended = cells.empty() || cells[0].text == "\x1A";
      if (has_ended && row == count_) return absl::OkStatus();
      if (has_ended || row == count_)
        return BadFile(fmt::format("it has {} than the {} points in its header",
                                   has_ended ? "fewer" : "more", count_));
      RETURN_IF_ERROR(Add(cells, {words_.line()}));
    }
  }

  // PCL pads the file after the last point.
  absl::Status ReadBinary() {
    return BinaryRecords(fields_).ReadEach(input_.source, count_, record_size_,
                                           std::bind_front(&PcdReader::Add, this));
  }

  // All points have one block of LZF, in which each field's values lie together.
  absl::StatusOr<std::string> Unpack() {
    constexpr BinaryNumber kSize{'u', 4};
    constexpr uint64_t kMaxRatio = 88;  // Three bytes of LZF stand for at most 264.
    ASSIGN_OR_RETURN(const std::string_view sizes, input_.source.Take(2 * kSize.size));
    const uint64_t packed_size = kSize.ReadBits(sizes);
    const uint64_t size = kSize.ReadBits(sizes.substr(kSize.size));
    absl::Status damaged = BadFile("its compressed data is damaged");
    if (size / record_size_ != count_ || size > kMaxRatio * packed_size) return damaged;
    std::string packed;
    while (packed.size() < packed_size) {
      ASSIGN_OR_RETURN(const std::string_view piece, input_.source.Take(std::min<uint64_t>(
                                                         packed_size - packed.size(), 1 << 20)));
      packed += piece;
    }
    std::string bytes(size, 0);
    if (size > 0 && lzf_decompress(packed.data(), packed.size(), bytes.data(), size) != size)
      return damaged;
    return bytes;
  }

  absl::Status ReadCompressed() {
    ASSIGN_OR_RETURN(const std::string bytes, Unpack());
    BinaryRecords records(fields_);
    std::string record;
    for (uint64_t row = 0; row < count_; ++row) {
      record.clear();
      for (const size_t size : field_sizes_)
        record.append(bytes, record.size() * count_ + row * size, size);
      RETURN_IF_ERROR(Add(records.Decode(record), {.ordinal = row + 1}));
    }
    return absl::OkStatus();
  }

  const Input& input_;
  RowSplitter words_;
  std::map<std::string, std::vector<std::string>> header_;  // In lower case.
  std::vector<BinaryField> fields_;
  std::vector<size_t> field_sizes_;  // Of those in the header, with all their elements.
  size_t record_size_ = 0;
  Schema schema_;
  uint64_t count_ = 0;
  uint64_t absent_ = 0;
};

}  // namespace

absl::Status ReadPcd(const Input& input) {
  // An editor may have saved an ASCII one in another encoding. A binary one must not be decoded.
  ASSIGN_OR_RETURN(const std::string_view start, input.source.Peek(2));
  if (start.size() < 2 || !absl::ascii_isprint(start[0]) || start[1] == 0)
    RETURN_IF_ERROR(input.decoder.Prepare(input.source, input.options.encoding));
  return PcdReader(input).Run();
}

}  // namespace farpoint::formats
