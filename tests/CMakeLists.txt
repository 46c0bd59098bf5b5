find_package(GTest CONFIG REQUIRED)
include(GoogleTest)

# Tests spend their time in the product, so they are compiled for a quick build.
function(farpoint_test name)
  cmake_parse_arguments(PARSE_ARGV 1 ARG "" "" "SOURCES;LIBRARIES")
  add_executable(${name} ${ARG_SOURCES})
  target_compile_options(${name} PRIVATE -O1)
  target_link_libraries(${name} PRIVATE ${ARG_LIBRARIES} GTest::gmock_main)
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
  gtest_discover_tests(${name} NO_PRETTY_VALUES DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60
                       PROPERTIES LABELS ${name} TIMEOUT 900)
endfunction()

add_library(core_support support/brute_force.cc support/scene.cc support/shapes.cc)
target_link_libraries(core_support PUBLIC farpoint_core GTest::gmock)

farpoint_test(core_test LIBRARIES core_support SOURCES
  unit/metric_test.cc
  unit/query_test.cc)
