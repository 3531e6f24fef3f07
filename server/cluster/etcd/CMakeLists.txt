larder_module(etcd larder_state Boost::json OpenSSL::SSL)
