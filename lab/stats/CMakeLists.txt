larder_module(stats larder_policies larder_trace Boost::json absl::node_hash_map)
