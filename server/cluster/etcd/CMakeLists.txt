larder_room(etcd larder_net larder_ring Boost::json OpenSSL::SSL)
