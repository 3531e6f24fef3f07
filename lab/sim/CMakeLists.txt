larder_module(sim larder_policies larder_ring larder_trace Boost::json Threads::Threads
            absl::flat_hash_map absl::strings)
