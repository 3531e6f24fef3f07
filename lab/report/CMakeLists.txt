larder_module(report larder_sim)
