larder_room(etcd larder_state Boost::json OpenSSL::SSL)
