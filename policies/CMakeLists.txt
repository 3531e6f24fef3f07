larder_room(policies larder_base absl::flat_hash_map absl::function_ref)
