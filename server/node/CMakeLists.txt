larder_module(node larder_admin larder_proxy)
