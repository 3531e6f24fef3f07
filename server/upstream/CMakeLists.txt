larder_module(upstream larder_net)
