add_executable(farpoint
  arguments.cc
  flags.cc
  inputs.cc
  load_command.cc
  main.cc
  order_commands.cc
  progress.cc
  report.cc
  search_commands.cc
  text.cc
  tree_commands.cc
  value.cc)
target_compile_definitions(farpoint PRIVATE FARPOINT_VERSION="${PROJECT_VERSION}")
target_link_libraries(farpoint PRIVATE farpoint_client farpoint_formats CLI11::CLI11)
set_source_files_properties(arguments.cc flags.cc tree_commands.cc PROPERTIES COMPILE_OPTIONS -O1)
