# Fails if a source file in FOLDER includes a header of the project from outside the ALLOWED folders.
#
#   cmake -DFOLDER=server/greedy "-DALLOWED=greedy;metric;base" -P server/check_includes.cmake
cmake_minimum_required(VERSION 3.25)

file(GLOB files ${FOLDER}/*.h ${FOLDER}/*.cc)
foreach(file IN LISTS files)
  file(STRINGS ${file} includes REGEX "^ *# *include")
  foreach(include IN LISTS includes)
    # The generated messages of proto/ are included as farpoint/v1/.
    string(REPLACE "farpoint/v1/" "proto/" path "${include}")
    if(path MATCHES "[\"<]server/([a-z_]+)/")
      set(used ${CMAKE_MATCH_1})
    elseif(path MATCHES "[\"<](base|client|proto|storage|tests|[.][.])/")
      set(used ${CMAKE_MATCH_1})
    else()
      continue()
    endif()
    if(NOT used IN_LIST ALLOWED)
      list(JOIN ALLOWED ", " choices)
      message(SEND_ERROR "${file}: ${include} breaks the layers; this folder may use ${choices}")
    endif()
  endforeach()
endforeach()
