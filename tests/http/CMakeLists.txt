larder_tests(http larder_http)
