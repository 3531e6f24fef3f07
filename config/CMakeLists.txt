larder_room(config larder_base larder_policies yaml-cpp)
