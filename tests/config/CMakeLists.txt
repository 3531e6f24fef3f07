larder_tests(config larder_config)
add_dependencies(config_tests larder)
