set(type.html text/html)
set(type.css text/css)
set(type.js text/javascript)
set(entries "")
foreach(file index.html viewer.css api.js axes.js curve.js main.js plot.js projections.js units.js)
  file(READ ${file} content)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${file})
  get_filename_component(extension ${file} EXT)
  string(REPLACE /index.html / path /${file})
  string(APPEND entries
    "{\"${path}\", \"${type${extension}}; charset=utf-8\", R\"file(${content})file\"},\n")
endforeach()

file(CONFIGURE OUTPUT files.cc @ONLY CONTENT [[
#include "server/http/viewer/files.h"
std::span<const farpoint::ViewerFile> farpoint::ViewerFiles() {
  static constexpr ViewerFile kFiles[] = {@entries@};
  return kFiles;
}
]])
add_library(farpoint_viewer ${CMAKE_CURRENT_BINARY_DIR}/files.cc)
target_include_directories(farpoint_viewer PUBLIC ${PROJECT_SOURCE_DIR})
