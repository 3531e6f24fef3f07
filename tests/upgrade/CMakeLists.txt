# The release that must work in one cluster with this build. $LARDER_RELEASED names a binary of it,
# which spares building one.
set(release 1772bfe)
set(directory ${PROJECT_BINARY_DIR}/release-${release})
add_test(NAME upgrade.build_${release}
         COMMAND sh -c "test -n \"$LARDER_RELEASED\" || exec \"$@\"" --
                 ${PROJECT_SOURCE_DIR}/scripts/build-release ${release} ${directory})
set_tests_properties(upgrade.build_${release} PROPERTIES FIXTURES_SETUP released_binary
                     TIMEOUT 1200 RUN_SERIAL ON SKIP_RETURN_CODE 77)

foreach(part StaticList Etcd)
  add_test(NAME upgrade.${part}
           COMMAND python3 -B ${CMAKE_CURRENT_SOURCE_DIR}/mixed_cluster_test.py ${part})
  set_tests_properties(upgrade.${part} PROPERTIES FIXTURES_REQUIRED released_binary TIMEOUT 300
    SKIP_RETURN_CODE 77 ENVIRONMENT
    "LARDER=${PROJECT_BINARY_DIR}/larder;LARDER_BUILT_RELEASE=${directory}/larder;PYTHONPATH=${PROJECT_SOURCE_DIR}/tests/dashboard")
endforeach()
