find_package(hwy CONFIG REQUIRED)
find_package(TBB CONFIG REQUIRED)


# The algorithms. They know neither gRPC nor RocksDB.
add_library(farpoint_core
  metric/edit_distance.cc
  metric/kernels.cc
  metric/metric.cc
  metric/space.cc
  metric/sphere.cc
  greedy/audit.cc
  greedy/bisect.cc
  greedy/cell_queue.cc
  greedy/clarkson.cc
  greedy/constants.cc
  greedy/construct.cc
  greedy/forest.cc
  greedy/greedy_tree.cc
  greedy/heap_order.cc
  greedy/voronoi_diagram.cc
  query/clarkson_traversal.cc
  query/clusters.cc
  query/count.cc
  query/farthest.cc
  query/filter.cc
  query/greedy_query.cc
  query/grid_sketch.cc
  query/hausdorff.cc
  query/letter_sketch.cc
  query/order.cc
  query/outliers.cc
  query/packed_layout.cc
  query/packed_search.cc
  query/packed_traversal.cc
  query/packing_order.cc
  query/search.cc
  query/segment.cc
  query/segment_builder.cc
  query/snapshot.cc)
target_link_libraries(farpoint_core
  PUBLIC farpoint_base absl::flat_hash_map absl::flat_hash_set hwy::hwy TBB::tbb
  PRIVATE hwy::hwy_contrib PkgConfig::utf8proc)
# Highway compiles each of these once for every target, by including it again.
set_source_files_properties(metric/kernels.cc query/count.cc query/grid_sketch.cc
  query/letter_sketch.cc query/packed_search.cc query/packed_traversal.cc
  PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
# The kernels need vectors whose size is known when they are compiled.
target_compile_definitions(farpoint_core PUBLIC
  "HWY_DISABLED_TARGETS=(HWY_SSSE3|HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128|HWY_RVV)")

add_library(farpoint_index
  index/catalog.cc
  index/housekeeper.cc
  index/memory_budget.cc
  index/merge_policy.cc
  index/segment_codec.cc
  index/tree.cc
  index/tree_config.cc
  index/tree_merges.cc
  index/verify.cc
  index/version.cc
  index/write_context.cc)
target_link_libraries(farpoint_index PUBLIC farpoint_core farpoint_storage)

# The handlers and the gate, apart from any transport.
find_package(OpenSSL REQUIRED)
add_library(farpoint_api
  rpc/access.cc
  rpc/api_order.cc
  rpc/api_points.cc
  rpc/api_search.cc
  rpc/api_trees.cc
  rpc/decode.cc
  rpc/encode.cc
  rpc/gate.cc
  rpc/in_order.cc
  rpc/keyring.cc
  rpc/limits.cc
  rpc/method.cc)
target_link_libraries(farpoint_api PUBLIC farpoint_index farpoint_proto PRIVATE OpenSSL::Crypto)

pkg_check_modules(nats REQUIRED IMPORTED_TARGET libnats)
add_library(farpoint_cluster
  cluster/apply.cc
  cluster/broker.cc
  cluster/checkpoint.cc
  cluster/ingestor.cc
  cluster/join.cc
  cluster/log.cc
  cluster/node.cc
  cluster/replica.cc)
farpoint_generate(farpoint_cluster ROOT ${PROJECT_SOURCE_DIR} FILES server/cluster/cluster.proto)
target_compile_options(farpoint_cluster PRIVATE -O1)
target_link_libraries(farpoint_cluster PUBLIC farpoint_api PkgConfig::nats)

add_subdirectory(viewer)
find_package(prometheus-cpp CONFIG REQUIRED)
pkg_check_modules(httplib REQUIRED IMPORTED_TARGET cpp-httplib)

add_library(farpoint_standard_services)
find_path(GRPC_PROTO_DIR grpc/health/v1/health.proto PATHS ${CMAKE_SYSTEM_PREFIX_PATH}
  PATH_SUFFIXES share/grpc-proto REQUIRED)
foreach(kind "" GRPC)
  farpoint_generate(farpoint_standard_services ${kind} ROOT ${GRPC_PROTO_DIR} FILES
    grpc/health/v1/health.proto grpc/reflection/v1/reflection.proto
    grpc/reflection/v1alpha/reflection.proto)
endforeach()

add_executable(farpointd
  logging.cc
  machine.cc
  main.cc
  metrics.cc
  settings.cc
  rpc/endpoint.cc
  rpc/grpc_call.cc
  rpc/grpc_farpoint.cc
  rpc/grpc_health.cc
  rpc/grpc_reflection.cc
  rpc/grpc_server.cc
  rpc/http_api.cc
  rpc/http_server.cc
  rpc/stall_watch.cc
  rpc/tls.cc)
target_compile_definitions(farpointd PRIVATE FARPOINT_VERSION="${PROJECT_VERSION}")
target_link_libraries(farpointd PRIVATE
  farpoint_cluster farpoint_grpc farpoint_standard_services farpoint_viewer
  CLI11::CLI11 nlohmann_json::nlohmann_json OpenSSL::SSL PkgConfig::httplib prometheus-cpp::core)
target_compile_options(farpointd PRIVATE -O1)
# A sanitizer brings an allocator of its own.
if(NOT FARPOINT_SANITIZE)
  pkg_check_modules(jemalloc REQUIRED IMPORTED_TARGET jemalloc)
  target_sources(farpointd PRIVATE allocator.cc)
  target_link_libraries(farpointd PRIVATE PkgConfig::jemalloc)
endif()
