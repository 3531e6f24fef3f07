larder_module(base fmt::fmt spdlog::spdlog PkgConfig::xxhash absl::strings Threads::Threads)
