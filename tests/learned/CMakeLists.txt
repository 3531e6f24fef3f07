larder_tests(learned larder_sim)
