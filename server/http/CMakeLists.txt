larder_room(http larder_base)
