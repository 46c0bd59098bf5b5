include(CMakeFindDependencyMacro)
enable_language(C)  # The package of gRPC needs it.
find_dependency(Protobuf)
find_dependency(gRPC CONFIG)
find_dependency(absl CONFIG)
find_dependency(fmt CONFIG)
include(${CMAKE_CURRENT_LIST_DIR}/farpoint-targets.cmake)
