file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_executable(larder ${sources})
set_target_properties(larder PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
target_compile_definitions(larder PRIVATE "LARDER_VERSION=\"${PROJECT_VERSION}\"")
target_link_libraries(larder PRIVATE
  CLI11::CLI11
  larder_admin
  larder_base
  larder_config
  larder_live
  larder_node
  larder_report
  larder_sim
  larder_stats
  larder_trace
)
