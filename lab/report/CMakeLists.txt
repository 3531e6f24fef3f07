larder_room(report larder_sim)
