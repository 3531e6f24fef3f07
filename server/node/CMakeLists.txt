larder_room(node larder_admin larder_cache)
