find_path(TORCH_API_INCLUDE_DIR torch/optim/adam.h PATH_SUFFIXES torch/csrc/api/include REQUIRED)
find_library(TORCH_CPU_LIBRARY torch_cpu REQUIRED)
find_library(TORCH_C10_LIBRARY c10 REQUIRED)

# Built beside the binary, and installed in lib/larder: ml/dqn.cpp looks in both.
add_library(larder_dqn MODULE dqn_module.cpp)
set_target_properties(larder_dqn PROPERTIES PREFIX "" OUTPUT_NAME larder-dqn
                      CXX_VISIBILITY_PRESET hidden LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
target_include_directories(larder_dqn PRIVATE ${PROJECT_SOURCE_DIR})
target_include_directories(larder_dqn SYSTEM PRIVATE ${TORCH_API_INCLUDE_DIR})
target_link_libraries(larder_dqn PRIVATE ${TORCH_CPU_LIBRARY} ${TORCH_C10_LIBRARY})
# Clang, and so clang-tidy, cannot read LibTorch 1.13's headers as C++20.
set_target_properties(larder_dqn PROPERTIES CXX_STANDARD 17)
# The work is all inside LibTorch, so optimising this file only makes the build longer.
target_compile_options(larder_dqn PRIVATE -O0)
install(TARGETS larder_dqn LIBRARY DESTINATION lib/larder COMPONENT torch)

# Test and benchmark programs are two directories down, so this is their ../lib/larder.
foreach(programs tests bench)
  set(directory ${PROJECT_BINARY_DIR}/${programs}/lib/larder)
  file(MAKE_DIRECTORY ${directory})
  file(CREATE_LINK ../../../larder-dqn.so ${directory}/larder-dqn.so SYMBOLIC)
endforeach()
