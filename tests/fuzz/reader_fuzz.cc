// Any bytes as a file for `farpoint load`: each batch is well formed, or there is an error.
#include <cstdlib>

#include "client/formats/point_reader.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace farpoint;
  // The size chooses the settings, so that a sample file is an input as it is.
  constexpr auto kExtensions =
      std::to_array<std::string_view>({".fvecs", ".xyz", ".pts", ".vec", ".bvecs", ".fbin", ".tsv",
                                       "", "", "", "", "", "", "", "", "", ""});
  formats::PointFile file{.path = "points" + std::string(kExtensions[size % kExtensions.size()]),
                          .batch_size = 7};
  if (size % 7 == 0) file.target.config.set_dimension(size % 3 == 0 ? 16 : 2);
  file.options.skip_bad_rows = size % 2 == 0;
  file.target.config.set_metric(std::array{v1::METRIC_EUCLIDEAN, v1::METRIC_EUCLIDEAN,
                                           v1::METRIC_HAVERSINE, v1::METRIC_HAMMING,
                                           v1::METRIC_LEVENSHTEIN}[size % 5]);
  if (size % 5 == 2 || size % 5 == 4) file.target.config.clear_dimension();
  const auto check = [](const formats::Batch& batch) {
    const v1::Points& points = batch.request.points();
    const auto rows = static_cast<int>(batch.places.size());
    const int numbers = points.coordinates_size() + points.coordinates_f32_size();
    const int ids = batch.request.ids().uints_size() + batch.request.ids().strings_size();
    bool sound = (numbers > 0 ? numbers == rows * static_cast<int>(points.dimension())
                              : points.texts_size() + points.bit_strings_size() == rows) &&
                 (ids == 0 || ids == rows);
    for (const v1::TagColumn& tag : batch.request.tags()) sound &= tag.values_size() == rows;
    for (const std::string& id : batch.request.ids().strings()) sound &= formats::IsUtf8(id);
    if (!sound) std::abort();
    return absl::OkStatus();
  };
  formats::Source source = formats::Source::FromText({reinterpret_cast<const char*>(data), size});
  const absl::Status status = formats::ReadPoints(source, file, {.on_batch = check}).status();
  if (!status.ok() && ReasonOf(status).empty()) std::abort();
  return 0;
}
