#include "client/cli/value.h"

#include <fmt/compile.h>

#include <array>
#include <cmath>

#include "client/cli/text.h"

namespace farpoint::cli {
namespace {

// A number gets the shortest text that reads back as it.
void AppendNumbers(fmt::memory_buffer& text, const auto& format, auto... numbers) {
  constexpr size_t kLongest = 32;
  const size_t size = text.size();
  text.resize(size + sizeof...(numbers) * kLongest);
  text.resize(fmt::format_to(text.data() + size, format, numbers...) - text.data());
}

// Formats a value without unit or rounding.
void AppendInFull(const Value& value, fmt::memory_buffer& text) {
  std::visit(
      [&]<typename T>(const T& held) {
        if constexpr (std::is_same_v<T, Array>) {
          text.append(held.json);
        } else if constexpr (std::is_same_v<T, std::string>) {
          text.append(held);
        } else if constexpr (requires { held.number; }) {
          AppendNumbers(text, FMT_COMPILE("{}"), held.number);
        } else if constexpr (std::is_arithmetic_v<T>) {
          AppendNumbers(text, FMT_COMPILE("{}"), held);
        }
      },
      value);
}

std::string FullPrecision(const Value& value) {
  fmt::memory_buffer text;
  AppendInFull(value, text);
  return fmt::to_string(text);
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

void AppendCsvLine(const std::vector<Value>& values, bool for_spreadsheet, bool for_terminal,
                   fmt::memory_buffer& text) {
  const auto add_field = [&](const std::string& field) {
    text.append(for_terminal ? Printable(field) : field);
  };
  for (const Value& value : values) {
    if (const auto* array = std::get_if<Array>(&value)) {
      add_field(CsvField(array->json, false));
    } else if (const auto* own = std::get_if<std::string>(&value)) {
      add_field(CsvField(*own, for_spreadsheet));
    } else {
      AppendInFull(value, text);
    }
    text.push_back(',');
  }
  text[text.size() - 1] = '\n';
}

void AppendCsvLine(uint64_t query, uint64_t id, double distance, fmt::memory_buffer& text) {
  AppendNumbers(text, FMT_COMPILE("{},{},{}\n"), query, id, distance);
}

std::string ForJson(const Value& value) {
  if (const auto* text = std::get_if<std::string>(&value)) return JsonString(*text);
  std::string plain = FullPrecision(value);
  return plain.empty() || plain == "inf" ? "null" : plain;
}

}  // namespace farpoint::cli
