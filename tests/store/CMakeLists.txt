larder_tests(store larder_store PkgConfig::zstd)
