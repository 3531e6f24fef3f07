larder_tests(etcd larder_etcd)

add_test(NAME etcd.Failover
         COMMAND python3 -B ${PROJECT_SOURCE_DIR}/bench/failover/bench.py ${PROJECT_BINARY_DIR}
                 --generated)
set_tests_properties(etcd.Failover PROPERTIES TIMEOUT 300
                     ENVIRONMENT PYTHONPATH=${PROJECT_SOURCE_DIR}/bench)
