add_executable(lru_speed lru_speed.cpp)
target_link_libraries(lru_speed PRIVATE larder_sim)
