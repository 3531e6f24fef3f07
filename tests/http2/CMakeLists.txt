larder_tests(http2 larder_net)
