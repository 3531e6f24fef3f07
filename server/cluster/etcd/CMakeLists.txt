larder_module(etcd larder_state larder_upstream Boost::json OpenSSL::SSL)
