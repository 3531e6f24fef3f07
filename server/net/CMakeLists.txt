larder_module(net larder_http Boost::headers OpenSSL::SSL PkgConfig::nghttp2)
