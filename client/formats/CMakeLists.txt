find_package(FastFloat CONFIG REQUIRED)
find_package(ZLIB REQUIRED)
find_library(CSV_LIBRARY csv REQUIRED)

add_library(farpoint_formats
  any_format.cc
  batch_builder.cc
  delimited.cc
  dialect.cc
  encoding.cc
  number.cc
  plan.cc
  point_reader.cc
  row_splitter.cc
  source.cc)
target_link_libraries(farpoint_formats
  PUBLIC farpoint_proto ${CSV_LIBRARY} PkgConfig::utf8proc
  PRIVATE FastFloat::fast_float nlohmann_json::nlohmann_json ZLIB::ZLIB)
