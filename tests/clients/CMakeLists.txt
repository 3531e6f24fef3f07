foreach(client Curl H2load Chromium Apt)
  add_test(NAME clients.${client}
           COMMAND python3 -B ${CMAKE_CURRENT_SOURCE_DIR}/clients_test.py ${client})
  set_tests_properties(clients.${client} PROPERTIES TIMEOUT 300
                       ENVIRONMENT LARDER=${PROJECT_BINARY_DIR}/larder)
endforeach()
