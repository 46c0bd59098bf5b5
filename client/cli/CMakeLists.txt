add_executable(farpoint
  arguments.cc
  change_commands.cc
  conditions.cc
  dry_run.cc
  export_command.cc
  filters.cc
  flags.cc
  inputs.cc
  load_command.cc
  main.cc
  order_commands.cc
  output_file.cc
  point_columns.cc
  progress.cc
  report.cc
  search_commands.cc
  settings.cc
  suggest.cc
  tag_syntax.cc
  text.cc
  tree_commands.cc
  value.cc
  watch_report.cc)
target_compile_definitions(farpoint PRIVATE FARPOINT_VERSION="${PROJECT_VERSION}")
target_link_libraries(farpoint PRIVATE farpoint_client farpoint_formats CLI11::CLI11 ZLIB::ZLIB)
# Its time goes into the formats library and the server, so it is compiled for a quick build. The
# exception is the formatting of rows.
target_compile_options(farpoint PRIVATE -O1)
set_source_files_properties(value.cc PROPERTIES COMPILE_OPTIONS -O2)
