larder_subdirectories()
