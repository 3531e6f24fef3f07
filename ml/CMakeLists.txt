# XGBoost and LibTorch are loaded when a policy asks for them, so only their headers are needed.
pkg_check_modules(xgboost REQUIRED xgboost)
larder_module(ml larder_base Boost::json)
target_include_directories(larder_ml SYSTEM PRIVATE ${xgboost_INCLUDE_DIRS})
# Fused multiply-adds would make a network's scores depend on the processor.
set_source_files_properties(network.cpp PROPERTIES COMPILE_OPTIONS -ffp-contract=off)

add_subdirectory(torch)
add_dependencies(larder_ml larder_dqn)
