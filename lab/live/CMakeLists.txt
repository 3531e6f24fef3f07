larder_room(live larder_trace Boost::headers)
