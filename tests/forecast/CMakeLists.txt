larder_tests(forecast larder_sim)
