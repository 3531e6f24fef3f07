larder_tests(telemetry larder_admin larder_sim)
