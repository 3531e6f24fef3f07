# larder_module(NAME DEPENDENCY...): the sources of the current directory, as library larder_NAME.
function(larder_module name)
  file(GLOB sources CONFIGURE_DEPENDS *.cpp)
  add_library(larder_${name} STATIC ${sources})
  target_include_directories(larder_${name} PUBLIC ${PROJECT_SOURCE_DIR})
  target_link_libraries(larder_${name} PUBLIC ${ARGN})
endfunction()

# larder_tests(NAME DEPENDENCY...): the sources of the current directory, as program NAME_tests.
function(larder_tests name)
  file(GLOB sources CONFIGURE_DEPENDS *.cpp)
  add_executable(${name}_tests ${sources})
  target_link_libraries(${name}_tests PRIVATE larder_test_support GTest::gmock GTest::gtest_main
                                              ${ARGN})
  # Optimising assertions costs more time than it saves.
  target_compile_options(${name}_tests PRIVATE -O0)
  gtest_discover_tests(${name}_tests TEST_PREFIX ${name}. DISCOVERY_MODE PRE_TEST NO_PRETTY_VALUES
                       DISCOVERY_TIMEOUT 60 PROPERTIES TIMEOUT 300)
endfunction()

# Adds every directory below the current one that has a CMakeLists.txt.
macro(larder_subdirectories)
  file(GLOB lists CONFIGURE_DEPENDS */CMakeLists.txt)
  foreach(list ${lists})
    get_filename_component(directory ${list} DIRECTORY)
    add_subdirectory(${directory})
  endforeach()
endmacro()
