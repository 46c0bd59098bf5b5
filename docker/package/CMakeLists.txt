# What `cmake --install` installs, and the two Debian packages that CPack makes of it.
include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

if(FARPOINT_SERVER)
  install(TARGETS farpointd farpoint COMPONENT server)
  install(DIRECTORY ${PROJECT_SOURCE_DIR}/proto/farpoint
    DESTINATION ${CMAKE_INSTALL_DATADIR}/farpoint/proto COMPONENT server)
  install(FILES farpointd.service DESTINATION lib/systemd/system COMPONENT server)
endif()

set(headers ${CMAKE_INSTALL_INCLUDEDIR}/farpoint)
set(config ${CMAKE_INSTALL_LIBDIR}/cmake/farpoint)
install(TARGETS farpoint_client farpoint_grpc farpoint_proto farpoint_base EXPORT farpoint-targets
  COMPONENT dev INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR} ${headers}/internal)
foreach(header client/buffered_writer.h client/client.h client/columns.h client/upload.h
    proto/methods.h base/reasons.h)
  get_filename_component(folder ${header} DIRECTORY)
  install(FILES ${PROJECT_SOURCE_DIR}/${header} DESTINATION ${headers}/internal/${folder}
    COMPONENT dev)
endforeach()
install(DIRECTORY ${PROJECT_SOURCE_DIR}/client/include/farpoint/ ${FARPOINT_GENERATED}/farpoint/
  DESTINATION ${headers} COMPONENT dev FILES_MATCHING PATTERN *.h)
install(EXPORT farpoint-targets NAMESPACE farpoint:: DESTINATION ${config} COMPONENT dev)
write_basic_package_version_file(farpoint-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES farpoint-config.cmake ${CMAKE_CURRENT_BINARY_DIR}/farpoint-config-version.cmake
  DESTINATION ${config} COMPONENT dev)

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The Farpoint project")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
set(CPACK_DEBIAN_SERVER_PACKAGE_NAME farpoint)
set(CPACK_DEBIAN_SERVER_PACKAGE_SECTION database)
set(CPACK_DEBIAN_SERVER_DESCRIPTION "The server farpointd, and the command farpoint.")
set(CPACK_DEBIAN_SERVER_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_SERVER_PACKAGE_DEPENDS "ca-certificates, passwd")
set(CPACK_DEBIAN_SERVER_PACKAGE_CONTROL_EXTRA
  ${CMAKE_CURRENT_SOURCE_DIR}/postinst ${CMAKE_CURRENT_SOURCE_DIR}/prerm)
set(CPACK_DEBIAN_DEV_PACKAGE_NAME libfarpoint-dev)
set(CPACK_DEBIAN_DEV_PACKAGE_SECTION libdevel)
set(CPACK_DEBIAN_DEV_DESCRIPTION "The C++ client library.")
set(CPACK_DEBIAN_DEV_PACKAGE_DEPENDS
  "libabsl-dev, libfmt-dev, libgrpc++-dev, libprotobuf-dev, protobuf-compiler-grpc")
include(CPack)
