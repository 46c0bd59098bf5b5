#include "client/cli/value.h"

#include <fmt/core.h>

#include <array>
#include <cmath>

#include "client/cli/text.h"

namespace farpoint::cli {
namespace {

// Formats a value without unit or rounding. A number gets the shortest text that reads back as it.
std::string FullPrecision(const Value& value) {
  return std::visit(
      []<typename T>(const T& held) -> std::string {
        if constexpr (std::is_same_v<T, std::monostate>) {
          return "";
        } else if constexpr (std::is_same_v<T, Array>) {
          return held.json;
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
    return fmt::format("{}.{} m", GroupDigits(tenths / 10), tenths % 10);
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

Array ArrayOf(const std::vector<Value>& values) {
  std::string json;
  for (const Value& value : values) json += (json.empty() ? "" : ", ") + ForJson(value);
  return {"[" + json + "]"};
}

std::string ForSentence(const Value& value) {
  const std::string text = ForTable(value);
  return text.substr(0, text.find_last_not_of(' ') + 1);
}

Value IdAt(const v1::Ids& ids, int row) {
  return ids.uints().empty() ? Value(ids.strings(row)) : Value(ids.uints(row));
}

Value IdOf(const v1::Id& id) {
  if (id.has_uint_id()) return id.uint_id();
  return id.has_string_id() ? Value(id.string_id()) : Value();
}

std::string ForTable(const Value& value) {
  if (const auto* count = std::get_if<Count>(&value)) return GroupDigits(count->number);
  if (const auto* bytes = std::get_if<Bytes>(&value)) return WithUnit(*bytes);
  if (const auto* distance = std::get_if<Distance>(&value)) return WithUnit(*distance);
  if (const auto* truth = std::get_if<bool>(&value)) return *truth ? "yes" : "no";
  return Printable(FullPrecision(value));
}

std::string ForCsv(const Value& value, bool for_spreadsheet) {
  if (const auto* array = std::get_if<Array>(&value)) return CsvField(array->json, false);
  const auto* text = std::get_if<std::string>(&value);
  return text != nullptr ? CsvField(*text, for_spreadsheet) : FullPrecision(value);
}

std::string CsvLine(const std::vector<Value>& values, bool for_spreadsheet) {
  std::string line;
  for (const Value& value : values) line.append(ForCsv(value, for_spreadsheet)) += ',';
  line.pop_back();
  return line;
}

std::string ForJson(const Value& value) {
  if (const auto* text = std::get_if<std::string>(&value)) return JsonString(*text);
  std::string plain = FullPrecision(value);
  return plain.empty() || plain == "inf" ? "null" : plain;
}

}  // namespace farpoint::cli
