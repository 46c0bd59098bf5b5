add_library(farpoint_client client.cc connection.cc upload.cc)
add_library(farpoint::client ALIAS farpoint_client)
target_link_libraries(farpoint_client PUBLIC farpoint_proto)
