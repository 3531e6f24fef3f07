larder_room(origin larder_net)
