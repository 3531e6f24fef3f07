larder_module(proxy larder_cluster)
