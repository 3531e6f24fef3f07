larder_module(advisor larder_policies Threads::Threads absl::flat_hash_map absl::node_hash_map)
