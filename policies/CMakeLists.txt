larder_module(policies larder_base larder_ml absl::flat_hash_map absl::function_ref)
file(GLOB learned CONFIGURE_DEPENDS learned/*.cpp forecast/*.cpp)
target_sources(larder_policies PRIVATE ${learned})
add_subdirectory(ring)
