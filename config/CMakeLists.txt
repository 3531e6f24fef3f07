larder_module(config larder_base larder_policies yaml-cpp)
