larder_tests(admin larder_admin)
