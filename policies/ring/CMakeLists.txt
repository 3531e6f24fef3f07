larder_room(ring larder_base absl::flat_hash_map)
