# The layers of the server, from the bottom up. docs/architecture.md says what each is for.
include(layers.cmake)

find_package(hwy CONFIG REQUIRED)
find_package(TBB CONFIG REQUIRED)

# ---- The algorithms. They know neither gRPC nor RocksDB. ----

farpoint_layer(column USES base)
target_link_libraries(server_column PUBLIC absl::flat_hash_map absl::flat_hash_set hwy::hwy
  hwy::hwy_contrib)
# The kernels need vectors whose size is known when they are compiled.
target_compile_definitions(server_column PUBLIC
  "HWY_DISABLED_TARGETS=(HWY_SSSE3|HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128|HWY_RVV)")

farpoint_layer(metric USES column SIMD kernels.cc)
target_link_libraries(server_metric PRIVATE PkgConfig::utf8proc)

farpoint_layer(greedy USES metric)
target_link_libraries(server_greedy PUBLIC TBB::tbb)

farpoint_layer(segment USES greedy)
farpoint_layer(route USES segment)
farpoint_layer(scan USES route SIMD coder.cc kernel.cc letter_sketch.cc projection.cc)
farpoint_layer(packed USES route SIMD count.cc opening.cc search.cc traversal.cc)
farpoint_layer(planner USES route HIDES packed scan)
farpoint_layer(builder USES planner)
farpoint_layer(query USES builder)

if(FARPOINT_CORE_ONLY)
  return()
endif()
find_package(OpenSSL REQUIRED)
find_package(prometheus-cpp CONFIG REQUIRED)
pkg_check_modules(http REQUIRED IMPORTED_TARGET libmicrohttpd gnutls libbrotlidec)
pkg_check_modules(nats REQUIRED IMPORTED_TARGET libnats)

# ---- The database. It knows no transport. ----

farpoint_layer(index USES query storage)

farpoint_layer(api USES index proto)
target_link_libraries(server_api PRIVATE OpenSSL::Crypto)

farpoint_layer(net USES base)
target_link_libraries(server_net PRIVATE OpenSSL::SSL)

farpoint_layer(cluster USES api net)
farpoint_generate(server_cluster ROOT ${PROJECT_SOURCE_DIR} FILES server/cluster/cluster.proto)
target_link_libraries(server_cluster PUBLIC PkgConfig::nats PRIVATE nlohmann_json::nlohmann_json)

# ---- The transports and the program. ----

add_subdirectory(http/viewer)
farpoint_layer(http USES api net)
target_link_libraries(server_http PRIVATE
  farpoint_viewer nlohmann_json::nlohmann_json PkgConfig::http)

add_library(farpoint_standard_services)
find_path(GRPC_PROTO_DIR grpc/health/v1/health.proto PATHS ${CMAKE_SYSTEM_PREFIX_PATH}
  PATH_SUFFIXES share/grpc-proto REQUIRED)
foreach(kind "" GRPC)
  farpoint_generate(farpoint_standard_services ${kind} ROOT ${GRPC_PROTO_DIR} FILES
    grpc/health/v1/health.proto grpc/reflection/v1/reflection.proto
    grpc/reflection/v1alpha/reflection.proto)
endforeach()
farpoint_layer(grpc USES api net)
target_link_libraries(server_grpc PRIVATE absl::synchronization farpoint_grpc
  farpoint_standard_services)

farpoint_layer(daemon USES cluster grpc http EXECUTABLE farpointd)
target_compile_definitions(farpointd PRIVATE FARPOINT_VERSION="${PROJECT_VERSION}")
target_link_libraries(farpointd PRIVATE CLI11::CLI11 nlohmann_json::nlohmann_json prometheus-cpp::core)
if(NOT FARPOINT_SANITIZE)  # A sanitizer brings an allocator of its own.
  target_compile_definitions(farpointd PRIVATE FARPOINT_JEMALLOC)
  pkg_check_modules(jemalloc REQUIRED IMPORTED_TARGET jemalloc)
  target_link_libraries(farpointd PRIVATE PkgConfig::jemalloc)
endif()

# These spend their time in libraries, so they are compiled for a quick build.
foreach(target server_cluster server_net server_http farpointd)
  target_compile_options(${target} PRIVATE -O1)
endforeach()
