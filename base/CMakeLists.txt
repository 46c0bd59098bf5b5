add_library(farpoint_base errors.cc)
target_include_directories(farpoint_base PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}>)
target_compile_features(farpoint_base PUBLIC cxx_std_20)
target_link_libraries(farpoint_base PUBLIC absl::statusor absl::strings fmt::fmt)
