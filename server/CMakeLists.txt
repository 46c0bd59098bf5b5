find_package(hwy CONFIG REQUIRED)
find_package(TBB CONFIG REQUIRED)
pkg_check_modules(utf8proc REQUIRED IMPORTED_TARGET libutf8proc)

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
  query/greedy_query.cc
  query/order.cc
  query/packed_layout.cc
  query/packed_search.cc
  query/packed_traversal.cc
  query/packing_order.cc
  query/search.cc
  query/segment.cc
  query/segment_builder.cc
  query/snapshot.cc)
target_link_libraries(farpoint_core
  PUBLIC farpoint_errors absl::flat_hash_map absl::flat_hash_set hwy::hwy TBB::tbb
  PRIVATE PkgConfig::utf8proc)
# The kernels need vectors whose size is known when they are compiled.
target_compile_definitions(farpoint_core PUBLIC
  "HWY_DISABLED_TARGETS=(HWY_SSSE3|HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128|HWY_RVV)")
