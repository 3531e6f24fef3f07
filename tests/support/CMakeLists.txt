larder_module(test_support larder_base)
# Only this file knows the paths, so that the rest compiles alike in every checkout.
set_source_files_properties(paths.cpp PROPERTIES COMPILE_DEFINITIONS
  "LARDER_SOURCE_DIR=\"${PROJECT_SOURCE_DIR}\";LARDER_BINARY_DIR=\"${PROJECT_BINARY_DIR}\"")
