larder_tests(learned larder_live larder_sim)
add_dependencies(learned_tests larder)
