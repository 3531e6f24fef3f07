larder_module(test_rig larder_config larder_node larder_test_support OpenSSL::SSL)
target_compile_options(larder_test_rig PRIVATE -O1)
