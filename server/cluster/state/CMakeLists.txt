larder_module(state larder_net larder_ring)
