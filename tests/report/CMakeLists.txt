larder_tests(report larder_report)
add_dependencies(report_tests larder)
