larder_module(live larder_trace Boost::headers)
