larder_module(cluster larder_cache larder_etcd larder_ring OpenSSL::Crypto)
larder_subdirectories()
