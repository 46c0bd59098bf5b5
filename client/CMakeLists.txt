add_library(farpoint_client buffered_writer.cc client.cc connection.cc link.cc point_run.cc
  request_id.cc upload.cc watch.cc)
add_library(farpoint::client ALIAS farpoint_client)
target_link_libraries(farpoint_client PUBLIC farpoint_grpc)
target_include_directories(farpoint_client PUBLIC
  $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>)
set_target_properties(farpoint_client PROPERTIES EXPORT_NAME client)
# So that a shared library can link the client.
set_target_properties(farpoint_client farpoint_grpc farpoint_proto farpoint_base PROPERTIES
  POSITION_INDEPENDENT_CODE ON)
