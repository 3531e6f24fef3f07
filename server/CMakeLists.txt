if(CMAKE_UNITY_BUILD AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # g++ takes an included .cpp for a header, whose coroutines should hold no file-local types.
  add_compile_options(-Wno-subobject-linkage)
endif()
larder_subdirectories()
