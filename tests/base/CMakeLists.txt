larder_tests(base larder_base)
