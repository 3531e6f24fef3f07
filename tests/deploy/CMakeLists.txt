# The system's own Python, because that is the one that python3-yaml is for.
foreach(part Files Compose Kubernetes)
  add_test(NAME deploy.${part}
           COMMAND /usr/bin/python3 -B ${CMAKE_CURRENT_SOURCE_DIR}/deploy_test.py ${part})
  set_tests_properties(deploy.${part} PROPERTIES TIMEOUT 300 SKIP_RETURN_CODE 77
                       ENVIRONMENT LARDER=${PROJECT_BINARY_DIR}/larder)
endforeach()

add_test(NAME deploy.Packages
         COMMAND /usr/bin/python3 -B ${CMAKE_CURRENT_SOURCE_DIR}/packages_test.py)
set_tests_properties(deploy.Packages PROPERTIES TIMEOUT 300 SKIP_RETURN_CODE 77)
