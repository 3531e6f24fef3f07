larder_tests(cluster larder_test_rig)
add_dependencies(cluster_tests larder)

add_test(NAME cluster.Drill COMMAND python3 -B ${PROJECT_SOURCE_DIR}/bench/run.py failover
                                    --build ${PROJECT_BINARY_DIR} --generated)
set_tests_properties(cluster.Drill PROPERTIES TIMEOUT 300 PROCESSORS 2)
