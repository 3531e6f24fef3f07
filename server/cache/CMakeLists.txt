larder_room(cache larder_origin larder_store ZLIB::ZLIB PkgConfig::brotli PkgConfig::zstd)
