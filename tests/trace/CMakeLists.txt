larder_tests(trace larder_admin larder_http larder_stats larder_trace)
add_dependencies(trace_tests larder)
