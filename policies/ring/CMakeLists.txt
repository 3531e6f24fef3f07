larder_module(ring larder_base absl::flat_hash_map)
