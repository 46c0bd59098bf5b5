find_package(FastFloat CONFIG REQUIRED)

find_library(CSV_LIBRARY csv REQUIRED)
find_library(LZF_LIBRARY lzf REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS *.cc)
add_library(farpoint_formats ${sources})
target_link_libraries(farpoint_formats
  PUBLIC farpoint_proto ${CSV_LIBRARY} PkgConfig::utf8proc
  PRIVATE absl::flat_hash_map FastFloat::fast_float nlohmann_json::nlohmann_json ZLIB::ZLIB
          ${LZF_LIBRARY})
