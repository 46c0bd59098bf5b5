find_package(GTest CONFIG REQUIRED)
include(GoogleTest)

# Tests spend their time in the product, so they are compiled for a quick build.
function(farpoint_test name)
  cmake_parse_arguments(PARSE_ARGV 1 ARG "" "" "SOURCES;LIBRARIES")
  add_executable(${name} ${ARG_SOURCES})
  target_compile_options(${name} PRIVATE -O0)
  target_link_libraries(${name} PRIVATE ${ARG_LIBRARIES} GTest::gmock_main)
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
  gtest_discover_tests(${name} NO_PRETTY_VALUES DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60
                       PROPERTIES LABELS ${name} TIMEOUT 900)
endfunction()

add_library(core_support support/brute_force.cc support/claims.cc support/embeddings.cc
  support/scene.cc support/shapes.cc)
target_link_libraries(core_support PUBLIC server_query GTest::gmock)

# The folders follow those of the product. They share a few programs, which link and start faster
# than one for each.
farpoint_test(core_test LIBRARIES core_support server_packed server_scan SOURCES
  builder/segment_builder_test.cc
  greedy/counterexample_test.cc
  greedy/damaged_tree_test.cc
  greedy/greedy_test.cc
  metric/metric_test.cc
  metric/same_bits_test.cc
  packed/local_traversal_test.cc
  packed/opening_test.cc
  packed/rounding_test.cc
  packed/search_test.cc
  query/copies_test.cc
  query/query_test.cc
  query/survey_test.cc
  scan/kernel_test.cc
  scan/order_test.cc
  scan/search_test.cc
  segment/decimal_test.cc
  segment/id_index_test.cc)

if(FARPOINT_CORE_ONLY)
  return()
endif()

add_library(api_support
  support/backend.cc
  support/crowd.cc
  support/faulty_disk.cc
  support/messages.cc
  support/model.cc
  support/model_filter.cc
  support/process.cc
  support/random_query.cc)
target_compile_options(api_support PRIVATE -O1)
target_compile_definitions(api_support PRIVATE FARPOINTD="$<TARGET_FILE:farpointd>"
  PUBLIC FARPOINT_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
target_link_libraries(api_support PUBLIC core_support server_api farpoint_client)

farpoint_test(thread_test LIBRARIES core_support SOURCES
  column/cache_pool_test.cc
  column/versioned_row_set_test.cc
  grpc/quick_calls_test.cc
  ../server/grpc/quick_calls.cc
  query/thread_test.cc
  segment/amendments_test.cc
  segment/lowest_ids_test.cc)

farpoint_test(api_test LIBRARIES api_support server_cluster SOURCES
  api/api_test.cc
  api/cases_test.cc
  api/expiry_test.cc
  api/filter_test.cc
  api/gate_test.cc
  api/guard_test.cc
  api/jobs_test.cc
  api/limits_test.cc
  api/order_test.cc
  api/update_test.cc
  api/waking_test.cc
  api/watch_test.cc
  cluster/backlog_test.cc
  daemon/machine_test.cc
  ../server/daemon/machine.cc
  index/amendment_test.cc
  index/group_test.cc
  index/history_test.cc
  index/order_cache_test.cc
  index/receipts_test.cc
  index/span_test.cc
  index/yielding_test.cc
  storage/backup_test.cc
  storage/hashed_memtable_test.cc
  storage/power_loss_test.cc
  storage/store_test.cc
  storage/witness_test.cc)

farpoint_test(server_test LIBRARIES api_support SOURCES
  e2e/buffered_writer_test.cc
  e2e/crash_test.cc
  e2e/watch_client_test.cc)
add_dependencies(server_test farpointd)

add_subdirectory(fuzz)
if(FARPOINT_BENCH)
  add_subdirectory(bench)
endif()
