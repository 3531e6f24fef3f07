# The seeded runs. scripts/fuzz builds the same targets with libFuzzer.
larder_tests(fuzz larder_http larder_store)
