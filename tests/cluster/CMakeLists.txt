larder_tests(cluster larder_test_rig)
add_dependencies(cluster_tests larder)
