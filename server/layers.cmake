# Makes a target of each folder of server/, and has the build check that includes point one way.

# farpoint_layer(FOLDER [USES FOLDER...] [HIDES FOLDER...] [SIMD FILE...] [EXECUTABLE NAME])
#
# Compiles the sources of FOLDER as server_FOLDER. They may include the folders that it USES,
# what those use in turn, and the folders that it HIDES, which the layers above it may not.
# Highway compiles each SIMD file once for every instruction set, by including it again.
function(farpoint_layer folder)
  cmake_parse_arguments(PARSE_ARGV 1 ARG "" EXECUTABLE "USES;HIDES;SIMD")
  file(GLOB sources CONFIGURE_DEPENDS ${folder}/*.cc)
  file(GLOB headers CONFIGURE_DEPENDS ${folder}/*.h)
  set(target server_${folder})
  if(ARG_EXECUTABLE)
    set(target ${ARG_EXECUTABLE})
    add_executable(${target} ${sources})
  else()
    add_library(${target} ${sources})
  endif()
  list(TRANSFORM ARG_SIMD PREPEND ${folder}/)
  set_source_files_properties(${ARG_SIMD} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

  set(visible ${folder})
  foreach(lower IN LISTS ARG_USES)
    if(TARGET server_${lower})
      target_link_libraries(${target} PUBLIC server_${lower})
    else()  # A folder beside server/.
      target_link_libraries(${target} PUBLIC farpoint_${lower})
    endif()
    get_property(below GLOBAL PROPERTY FARPOINT_VISIBLE_${lower})
    list(APPEND visible ${lower} ${below})
  endforeach()
  foreach(lower IN LISTS ARG_HIDES)
    target_link_libraries(${target} PRIVATE server_${lower})
  endforeach()
  list(REMOVE_DUPLICATES visible)
  set_property(GLOBAL PROPERTY FARPOINT_VISIBLE_${folder} ${visible})

  set(script ${CMAKE_CURRENT_FUNCTION_LIST_DIR}/check_includes.cmake)
  set(allowed ${visible} ${ARG_HIDES})
  add_custom_command(OUTPUT ${folder}.checked DEPENDS ${sources} ${headers} ${script}
    COMMAND ${CMAKE_COMMAND} -DFOLDER=${CMAKE_CURRENT_SOURCE_DIR}/${folder} "-DALLOWED=${allowed}"
            -P ${script}
    COMMAND ${CMAKE_COMMAND} -E touch ${folder}.checked
    COMMENT "Checking the includes of server/${folder}" VERBATIM)
  # Within the layer's target, the check would hold its sources back until all below are linked.
  add_custom_target(check_${folder} DEPENDS ${folder}.checked)
  add_dependencies(${target} check_${folder})
endfunction()
