foreach(part Help Completion Signals Install Manual)
  add_test(NAME cli.${part} COMMAND python3 -B ${CMAKE_CURRENT_SOURCE_DIR}/cli_test.py ${part})
  set_tests_properties(cli.${part} PROPERTIES TIMEOUT 300
                       ENVIRONMENT LARDER=${PROJECT_BINARY_DIR}/larder)
endforeach()
