larder_module(cache larder_upstream larder_store ZLIB::ZLIB PkgConfig::brotli PkgConfig::zstd)
