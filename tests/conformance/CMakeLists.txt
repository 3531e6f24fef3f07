add_test(NAME conformance.http_cache_tests
         COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/run ${PROJECT_BINARY_DIR})
# The suite mostly waits, so it starts first.
set_tests_properties(conformance.http_cache_tests
                     PROPERTIES TIMEOUT 600 SKIP_RETURN_CODE 77 COST 100)
