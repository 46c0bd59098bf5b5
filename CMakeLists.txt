cmake_minimum_required(VERSION 3.25)
project(farpoint VERSION 1.0.0 LANGUAGES C CXX
        DESCRIPTION "Exact proximity search on live data")

option(FARPOINT_SERVER "Build the server and the command line, not just the client library"
       ${PROJECT_IS_TOP_LEVEL})
option(FARPOINT_CORE_ONLY "Build only the algorithms, which need neither gRPC nor RocksDB" OFF)
option(FARPOINT_TESTS "Build the tests" OFF)
option(FARPOINT_BENCH "Build the benchmarks, along with the tests" OFF)
option(FARPOINT_WERROR "Treat warnings as errors" OFF)
set(FARPOINT_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")
set(FARPOINT_UNOPTIMIZED "" CACHE STRING "Targets to compile with -O0, for a quick build")

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()

# A distance must have the same bits everywhere, and not every processor can fuse a multiplication
# with an addition.
add_compile_options(-ffp-contract=off -fno-math-errno)
add_compile_options(-Wall -Wextra -Wno-missing-field-initializers
                    $<$<BOOL:${FARPOINT_WERROR}>:-Werror>)
if(CMAKE_CXX_COMPILER_ID STREQUAL GNU AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS 13)
  # GCC 12 raises these inside its own std::string and std::variant, on correct code.
  add_compile_options(-Wno-restrict -Wno-maybe-uninitialized)
elseif(CMAKE_CXX_COMPILER_ID STREQUAL Clang)
  # Clang raises this inside the std::stable_sort of GCC 12.
  add_compile_options(-Wno-deprecated-declarations)
endif()
if(FARPOINT_SANITIZE)
  add_compile_options(-fsanitize=${FARPOINT_SANITIZE} -fno-sanitize-recover=all
                      -fno-omit-frame-pointer -gline-tables-only)
  add_link_options(-fsanitize=${FARPOINT_SANITIZE})
endif()

find_package(PkgConfig REQUIRED)
find_package(absl CONFIG REQUIRED)
find_package(fmt CONFIG REQUIRED)

add_subdirectory(base)
if(NOT FARPOINT_CORE_ONLY)
  find_package(Protobuf REQUIRED)
  find_package(gRPC CONFIG REQUIRED)
  add_subdirectory(proto)
  add_subdirectory(client)
endif()
if(FARPOINT_CORE_ONLY)
  pkg_check_modules(utf8proc REQUIRED IMPORTED_TARGET libutf8proc)
  add_subdirectory(server)
elseif(FARPOINT_SERVER)
  find_package(spdlog CONFIG REQUIRED)
  find_package(CLI11 CONFIG REQUIRED)
  find_package(nlohmann_json CONFIG REQUIRED)
  find_package(ZLIB REQUIRED)
  pkg_check_modules(utf8proc REQUIRED IMPORTED_TARGET libutf8proc)
  add_subdirectory(client/formats)
  add_subdirectory(client/cli)
  add_subdirectory(storage)
  add_subdirectory(server)
endif()
if(PROJECT_IS_TOP_LEVEL AND NOT FARPOINT_CORE_ONLY)
  add_subdirectory(docker/package)
endif()
foreach(target IN LISTS FARPOINT_UNOPTIMIZED)
  target_compile_options(${target} PRIVATE -O0)
endforeach()

if(FARPOINT_SERVER AND FARPOINT_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
