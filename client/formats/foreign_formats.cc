// The formats that are known but not read.
#include <fmt/core.h>

#include <array>

#include "client/formats/number.h"
#include "client/formats/readers.h"

namespace farpoint::formats {
namespace {

using namespace std::string_view_literals;

struct ForeignFormat {
  std::string_view magic;      // What every such file begins with, if anything.
  std::string_view extension;  // It counts where the magic bytes cannot tell.
  std::string_view advice;
};

constexpr std::string_view kKmlAdvice = "KML; convert it with: ogr2ogr -f GeoJSON out.geojson FILE";
constexpr std::string_view kGpxAdvice =
    "GPX; convert it with: ogr2ogr -f GeoJSON out.geojson FILE waypoints (or track_points)";
constexpr std::string_view kObjAdvice =
    "a Wavefront OBJ mesh; take out its vertices with: sed -n 's/^v[[:blank:]]//p' FILE > out.xyz";

constexpr auto kForeignFormats = std::to_array<ForeignFormat>({
    {"", "kmz",
     "zipped KML; unzip it, and convert it with: ogr2ogr -f GeoJSON out.geojson doc.kml"},
    {"PK\3\4", "xlsx", "an Excel workbook; save it as CSV"},
    {"PK\3\4", "npz", "a zip archive of NumPy arrays; unzip it, and load one .npy file"},
    {"PK\3\4", "", "a zip archive, as .xlsx and .npz files are; unzip it, or save it as CSV"},
    {"\xD0\xCF\x11\xE0", "", "an Excel workbook; save it as CSV"},
    {"PAR1\x15", "",
     "a Parquet file; convert it in Python with: "
     "pandas.read_parquet(FILE).to_json('out.jsonl', orient='records', lines=True, "
     "double_precision=15)"},
    {"\0\0\x27\x0A\0\0\0\0"sv, "",
     "a shapefile; convert it with: ogr2ogr -f GeoJSON -t_srs EPSG:4326 out.geojson FILE"},
    {"SQLite format 3\0"sv, "gpkg",
     "a GeoPackage; convert it with: ogr2ogr -f GeoJSON -t_srs EPSG:4326 out.geojson FILE"},
    {"\x89HDF\r\n", "",
     "an HDF5 file; save one of its arrays in Python with: numpy.save('out.npy', "
     "h5py.File(FILE)[NAME])"},
    {"\x28\xB5\x2F\xFD", "", "packed with zstd; pipe it through zstdcat"},
    {"\xFD"
     "7zXZ",
     "", "packed with xz; pipe it through xzcat"},
    {"BZh91AY", "", "packed with bzip2; pipe it through bzcat"},
    {"", "gpx", kGpxAdvice},
    {"", "kml", kKmlAdvice},
    {"", "obj", kObjAdvice},
});

// A mesh has several lines of vertices, or keywords that no table has.
bool LooksLikeObj(std::string_view start) {
  const auto has_line = [&](std::string_view word) {
    return start.starts_with(word) ||
           start.find(fmt::format("\n{}", word)) != std::string_view::npos;
  };
  return has_line("v ") &&
         (has_line("vn ") || has_line("mtllib ") || start.find("\nv ") != start.rfind("\nv "));
}

std::string_view AdviceForText(std::string_view start) {
  start = Trim(start);
  if (!start.starts_with('<')) return LooksLikeObj(start) ? kObjAdvice : "";
  if (start.find("<gpx") != std::string_view::npos) return kGpxAdvice;
  if (start.find("<kml") != std::string_view::npos) return kKmlAdvice;
  return start.starts_with("<?xml") ? "XML; convert it to CSV or JSON" : "";
}

}  // namespace

absl::Status CheckNotForeign(std::string_view start, std::string_view extension, bool is_decoded) {
  std::string_view advice = is_decoded ? AdviceForText(start) : "";
  for (const ForeignFormat& format : kForeignFormats) {
    if (advice.empty() && !is_decoded && start.starts_with(format.magic) &&
        (format.extension.empty() || format.extension == extension))
      advice = format.advice;
  }
  return advice.empty() ? absl::OkStatus() : BadFile(fmt::format("it is {}", advice));
}

}  // namespace farpoint::formats
