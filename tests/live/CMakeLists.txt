larder_tests(live larder_live larder_test_rig)
add_dependencies(live_tests larder)
