larder_tests(ring larder_ring)
