larder_room(admin larder_advisor larder_net larder_store Boost::json OpenSSL::Crypto
            PkgConfig::prometheus)
set_source_files_properties(node_metrics.cpp PROPERTIES COMPILE_DEFINITIONS
  "LARDER_VERSION=\"${PROJECT_VERSION}\"")
