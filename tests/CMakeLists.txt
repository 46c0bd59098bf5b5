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

add_library(core_support support/brute_force.cc support/claims.cc support/scene.cc support/shapes.cc)
target_link_libraries(core_support PUBLIC farpoint_core GTest::gmock)

add_library(api_support
  support/backend.cc
  support/faulty_disk.cc
  support/messages.cc
  support/model.cc
  support/process.cc
  support/random_query.cc)
target_compile_options(api_support PRIVATE -O1)
target_compile_definitions(api_support PRIVATE FARPOINTD="$<TARGET_FILE:farpointd>"
  PUBLIC FARPOINT_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
target_link_libraries(api_support PUBLIC core_support farpoint_api farpoint_client)

farpoint_test(core_test LIBRARIES core_support SOURCES
  unit/counterexample_test.cc
  unit/damaged_tree_test.cc
  unit/greedy_test.cc
  unit/metric_test.cc
  unit/query_test.cc)

farpoint_test(thread_test LIBRARIES core_support SOURCES unit/thread_test.cc)

farpoint_test(api_test LIBRARIES api_support SOURCES
  unit/api_test.cc
  unit/cases_test.cc
  unit/history_test.cc
  unit/jobs_test.cc
  unit/limits_test.cc
  unit/power_loss_test.cc
  unit/store_test.cc)

farpoint_test(server_test LIBRARIES api_support SOURCES e2e/crash_test.cc)
add_dependencies(server_test farpointd)

add_subdirectory(fuzz)
if(FARPOINT_BENCH)
  add_subdirectory(bench)
endif()
