larder_tests(etcd larder_etcd)
