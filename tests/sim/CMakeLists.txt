larder_tests(sim larder_sim)
add_dependencies(sim_tests larder)
