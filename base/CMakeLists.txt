larder_module(base fmt::fmt spdlog::spdlog PkgConfig::xxhash absl::strings Threads::Threads)
target_link_libraries(larder_base PRIVATE Boost::headers)
