larder_tests(tls larder_test_rig)
