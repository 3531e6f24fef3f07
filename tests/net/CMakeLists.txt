larder_tests(net larder_net)
