set(FARPOINT_GENERATED ${PROJECT_BINARY_DIR}/generated CACHE INTERNAL "")
file(MAKE_DIRECTORY ${FARPOINT_GENERATED})

# Adds to `target` the C++ code of FILES, which are named relative to ROOT: their messages or, with
# GRPC, their service stubs.
function(farpoint_generate target)
  cmake_parse_arguments(PARSE_ARGV 1 ARG GRPC ROOT FILES)
  set(options -w)
  if(CMAKE_BUILD_TYPE STREQUAL Release AND NOT FARPOINT_SANITIZE)
    list(APPEND options -O2)  # Quicker to build than -O3.
  endif()
  foreach(file IN LISTS ARG_FILES)
    string(REGEX REPLACE "[.]proto$" "" stem ${FARPOINT_GENERATED}/${file})
    if(ARG_GRPC)
      set(outputs ${stem}.grpc.pb.cc ${stem}.grpc.pb.h)
      set(flags --grpc_out=${FARPOINT_GENERATED}
        --plugin=protoc-gen-grpc=$<TARGET_FILE:gRPC::grpc_cpp_plugin>)
    else()
      set(outputs ${stem}.pb.cc ${stem}.pb.h)
      set(flags --cpp_out=${FARPOINT_GENERATED})
    endif()
    add_custom_command(OUTPUT ${outputs} DEPENDS ${ARG_ROOT}/${file}
                       COMMAND protobuf::protoc -I${ARG_ROOT} ${flags} ${file})
    target_sources(${target} PRIVATE ${outputs})
    set_source_files_properties(${outputs} PROPERTIES COMPILE_OPTIONS "${options}"
      SKIP_UNITY_BUILD_INCLUSION ON)
  endforeach()
  target_include_directories(${target} SYSTEM PUBLIC $<BUILD_INTERFACE:${FARPOINT_GENERATED}>)
  target_link_libraries(${target} PUBLIC protobuf::libprotobuf $<$<BOOL:${ARG_GRPC}>:gRPC::grpc++>)
endfunction()

add_library(farpoint_proto)
farpoint_generate(farpoint_proto ROOT ${CMAKE_CURRENT_SOURCE_DIR} FILES
  farpoint/v1/operations.proto farpoint/v1/points.proto farpoint/v1/queries.proto
  farpoint/v1/service.proto farpoint/v1/trees.proto farpoint/v1/watch.proto wire.proto)
target_link_libraries(farpoint_proto PUBLIC farpoint_base)

add_library(farpoint_grpc grpc_status.cc)
farpoint_generate(farpoint_grpc ROOT ${CMAKE_CURRENT_SOURCE_DIR} GRPC FILES farpoint/v1/service.proto)
target_link_libraries(farpoint_grpc PUBLIC farpoint_proto)
