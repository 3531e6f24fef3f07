find_package(GTest REQUIRED)
include(GoogleTest)

larder_subdirectories()
