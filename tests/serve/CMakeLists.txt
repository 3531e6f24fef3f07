larder_tests(serve larder_policies)
target_sources(serve_tests PRIVATE ../live/wire.cpp)
add_dependencies(serve_tests larder)
