larder_room(store larder_base larder_policies PkgConfig::uring PkgConfig::xxhash absl::btree
            absl::flat_hash_map absl::inlined_vector)
