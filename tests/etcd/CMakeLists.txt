larder_tests(etcd larder_etcd)

# The tests that start an etcd run twice: with the system's, and with a current one.
set(current ${PROJECT_BINARY_DIR}/current-etcd)
add_test(NAME etcd.current.fetch COMMAND ${PROJECT_SOURCE_DIR}/scripts/fetch-etcd ${current})
set_tests_properties(etcd.current.fetch PROPERTIES FIXTURES_SETUP current_etcd TIMEOUT 600)
gtest_discover_tests(etcd_tests TEST_PREFIX etcd.current. TEST_FILTER Etcd* DISCOVERY_MODE PRE_TEST
                     DISCOVERY_TIMEOUT 60
                     PROPERTIES TIMEOUT 300 FIXTURES_REQUIRED current_etcd
                                ENVIRONMENT LARDER_TEST_ETCD_DIR=${current})
