larder_module(trace larder_base Boost::json PkgConfig::zstd ZLIB::ZLIB absl::flat_hash_map
            absl::strings absl::time)
