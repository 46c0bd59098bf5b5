#include "client/formats/json_record.h"

#include <fmt/format.h>

#include <algorithm>

#include "client/formats/column_names.h"

namespace farpoint::formats {
namespace {

std::string TextAt(const std::vector<JsonField>& fields, std::string_view path) {
  const auto field = std::ranges::find(fields, path, &JsonField::path);
  return field == fields.end() ? "" : field->text;
}

}  // namespace

absl::Status JsonRecords::Add(std::vector<JsonField>& fields, const Place& place) {
  if (const absl::Status status = UnwrapFeature(fields); !status.ok())
    return sink_.Reject(status, place);
  cells_.assign(schema_.names.size(), Cell());
  for (const JsonField& field : fields) {
    const size_t column = ColumnOf(field.path);
    if (column >= kMaxFields)
      return BadFile(place.ToString() + ": its records have too many different keys");
    cells_.resize(schema_.names.size());
    if (cells_[column].kind != Cell::Kind::kMissing)
      return sink_.Reject(BadRow(fmt::format("it has the key {} twice", Quote(field.path))), place);
    cells_[column] = {field.kind, field.text, field.number};
  }
  return cells_.empty() ? sink_.Reject(BadRow("it has no values"), place)
                        : sink_.Add(schema_, cells_, place);
}

absl::Status JsonRecords::UnwrapFeature(std::vector<JsonField>& fields) {
  constexpr std::string_view kProperties = "properties.";
  const std::string type = TextAt(fields, "type");
  const bool is_feature = type == "Feature" || !TextAt(fields, "geometry.type").empty();
  const auto is_position = [](const JsonField& field) {
    return field.path.starts_with("coordinates[");
  };
  if (!is_feature &&
      !((type == "Point" || type == "MultiPoint") && std::ranges::any_of(fields, is_position)))
    return absl::OkStatus();
  if (const std::string geometry = is_feature ? TextAt(fields, "geometry.type") : type;
      geometry != "Point") {
    return BadRow(
        geometry.empty()
            ? "the feature has no geometry"
            : fmt::format("its geometry is a {}, and only a Point can be loaded", Quote(geometry)));
  }
  const bool has_id = !TextAt(fields, "id").empty();
  std::erase_if(fields, [&](const JsonField& field) {
    return field.path == "type" || (field.path == "id" && !has_id);
  });
  for (JsonField& field : fields) {
    if (!is_feature && is_position(field)) field.path.insert(0, "geometry.");
    if (field.path.starts_with(kProperties) &&
        !(has_id && IsOneOf(field.path.substr(kProperties.size()), kIdNames)))
      field.path.erase(0, kProperties.size());
  }
  schema_.axes = {ColumnOf("geometry.coordinates[0]"), ColumnOf("geometry.coordinates[1]")};
  schema_.axes_are_longitude_latitude = true;
  return absl::OkStatus();
}

size_t JsonRecords::ColumnOf(const std::string& path) {
  const auto [column, is_new] = columns_.try_emplace(path, schema_.names.size());
  if (is_new) schema_.names.push_back(path);
  return column->second;
}

}  // namespace farpoint::formats
