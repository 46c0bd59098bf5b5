find_package(FastFloat CONFIG REQUIRED)

find_library(CSV_LIBRARY csv REQUIRED)

add_library(farpoint_formats
  any_format.cc
  arrays.cc
  batch_builder.cc
  delimited.cc
  dialect.cc
  encoding.cc
  json.cc
  json_record.cc
  number.cc
  plan.cc
  ply.cc
  point_reader.cc
  row_splitter.cc
  source.cc
  update_batches.cc)
target_link_libraries(farpoint_formats
  PUBLIC farpoint_proto ${CSV_LIBRARY} PkgConfig::utf8proc
  PRIVATE absl::flat_hash_map FastFloat::fast_float nlohmann_json::nlohmann_json ZLIB::ZLIB)
