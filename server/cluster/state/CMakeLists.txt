larder_room(state larder_net larder_ring)
