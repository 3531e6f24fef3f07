larder_tests(live larder_live)
add_dependencies(live_tests larder)
