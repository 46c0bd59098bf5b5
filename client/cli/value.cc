#include "client/cli/value.h"

#include <fmt/core.h>

#include <array>
#include <cmath>

#include "client/cli/text.h"

namespace farpoint::cli {
namespace {

// The shortest text that reads back as the same number.
std::string InFull(const Value& value) {
  return std::visit(
      []<typename T>(const T& held) -> std::string {
        if constexpr (std::is_same_v<T, std::monostate>) {
          return "";
        } else if constexpr (requires { held.number; }) {
          return fmt::format("{}", held.number);
        } else {
          return fmt::format("{}", held);
        }
      },
      value);
}

std::string WithUnit(const Distance& distance) {
  if (std::isinf(distance.number)) return "inf";
  if (distance.metric == v1::METRIC_HAVERSINE) {
    const auto tenths = static_cast<uint64_t>(std::llround(distance.number * 10));
    return fmt::format("{}.{} m", Grouped(tenths / 10), tenths % 10);
  }
  const bool one = distance.number == 1;
  if (distance.metric == v1::METRIC_HAMMING)
    return fmt::format("{} {}", distance.number, one ? "bit " : "bits");
  if (distance.metric == v1::METRIC_LEVENSHTEIN)
    return fmt::format("{} {}", distance.number, one ? "edit " : "edits");
  return distance.metric == v1::METRIC_ANGULAR ? fmt::format("{:.6f} rad", distance.number)
                                               : fmt::format("{:.7g}", distance.number);
}

std::string WithUnit(const Bytes& bytes) {
  constexpr std::array kUnits{"B", "KiB", "MiB", "GiB", "TiB"};
  auto size = static_cast<double>(bytes.number);
  size_t unit = 0;
  for (; size >= 1024 && unit + 1 < kUnits.size(); ++unit) size /= 1024;
  return fmt::format("{:.{}f} {}", size, unit == 0 ? 0 : 1, kUnits[unit]);
}

}  // namespace

Value IdAt(const v1::Ids& ids, int row) {
  return ids.uints().empty() ? Value(ids.strings(row)) : Value(ids.uints(row));
}

std::string ForTable(const Value& value) {
  if (const auto* count = std::get_if<Count>(&value)) return Grouped(count->number);
  if (const auto* bytes = std::get_if<Bytes>(&value)) return WithUnit(*bytes);
  if (const auto* distance = std::get_if<Distance>(&value)) return WithUnit(*distance);
  if (const auto* truth = std::get_if<bool>(&value)) return *truth ? "yes" : "no";
  return Printable(InFull(value));
}

std::string ForCsv(const Value& value, bool for_spreadsheet) {
  const auto* text = std::get_if<std::string>(&value);
  return text != nullptr ? CsvField(*text, for_spreadsheet) : InFull(value);
}

std::string ForJson(const Value& value) {
  if (const auto* text = std::get_if<std::string>(&value)) return JsonString(*text);
  std::string plain = InFull(value);
  return plain.empty() || plain == "inf" ? "null" : plain;
}

}  // namespace farpoint::cli
