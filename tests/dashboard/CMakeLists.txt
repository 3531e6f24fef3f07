# Debian's Python, since another on the PATH would not find Debian's Selenium.
foreach(suite page_test.Page page_test.Cluster page_test.Token monitoring_test.Monitoring)
  get_filename_component(name ${suite} LAST_EXT)
  add_test(NAME dashboard${name} COMMAND /usr/bin/python3 -B -m unittest ${suite}
           WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
  set_tests_properties(dashboard${name} PROPERTIES TIMEOUT 300
                       ENVIRONMENT LARDER=${PROJECT_BINARY_DIR}/larder)
endforeach()
