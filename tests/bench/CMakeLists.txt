find_package(OpenMP REQUIRED)
find_library(FAISS_LIBRARY faiss REQUIRED)
find_library(OPENBLAS_LIBRARY openblas REQUIRED)
pkg_check_modules(hiredis REQUIRED IMPORTED_TARGET hiredis)
# Set it to measure against another version.
find_path(NANOFLANN_INCLUDE_DIR nanoflann.hpp REQUIRED)

# Shared and hidden, so that no code compiled for this processor stands in for the product's.
add_library(bench_peers SHARED peers.cc)
target_compile_options(bench_peers PRIVATE -O3 -march=native -ffp-contract=fast -fvisibility=hidden)
target_include_directories(bench_peers PRIVATE ${PROJECT_SOURCE_DIR})
target_include_directories(bench_peers SYSTEM PRIVATE ${NANOFLANN_INCLUDE_DIR})
target_link_libraries(bench_peers PRIVATE ${FAISS_LIBRARY} ${OPENBLAS_LIBRARY} OpenMP::OpenMP_CXX)

add_executable(bench
  clouds.cc
  cluster_suite.cc
  embeddings_suite.cc
  fleet.cc
  harness.cc
  jobs_suite.cc
  live_suite.cc
  main.cc
  order_suite.cc
  paper_suite.cc
  redis.cc
  remote.cc
  report.cc
  sampler.cc
  scale_suite.cc
  scan_suite.cc
  search_suite.cc
  server_suite.cc
  soak_suite.cc
  writes_suite.cc)
target_compile_options(bench PRIVATE -O2)
target_compile_definitions(bench PRIVATE FARPOINT="$<TARGET_FILE:farpoint>")
target_link_libraries(bench PRIVATE api_support bench_peers farpoint_standard_services
  PkgConfig::hiredis)
set_target_properties(bench PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
