# All of it goes under the prefix, and nothing into /etc. The LibTorch module is component "torch".
include(GNUInstallDirs)
set(CMAKE_INSTALL_DEFAULT_COMPONENT_NAME base)
set(data ${CMAKE_INSTALL_DATADIR})

install(TARGETS larder RUNTIME DESTINATION bin)

install(CODE "set(made \"${PROJECT_BINARY_DIR}/installing\")
              set(unit \"${PROJECT_SOURCE_DIR}/deploy/systemd/larder.service\")")
install(CODE [[
  file(MAKE_DIRECTORY "${made}")
  execute_process(COMMAND "$<TARGET_FILE:larder>" --man-page OUTPUT_FILE "${made}/larder.1"
                  COMMAND_ERROR_IS_FATAL ANY)
  file(READ "${unit}" text)
  string(REPLACE "/usr/bin/larder" "${CMAKE_INSTALL_PREFIX}/bin/larder" text "${text}")
  file(WRITE "${made}/larder.service" "${text}")
]])
install(FILES ${PROJECT_BINARY_DIR}/installing/larder.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES ${PROJECT_BINARY_DIR}/installing/larder.service DESTINATION lib/systemd/system)
# After `sudo cmake --install`, these would be root's and stop the next install.
install(CODE [[file(REMOVE_RECURSE "${made}")]])
install(FILES deploy/systemd/sysusers.conf DESTINATION lib/sysusers.d RENAME larder.conf)

install(FILES deploy/completion/larder.bash DESTINATION ${data}/bash-completion/completions
        RENAME larder)
install(FILES deploy/completion/larder.zsh DESTINATION ${data}/zsh/site-functions RENAME _larder)
install(FILES deploy/completion/larder.fish DESTINATION ${data}/fish/vendor_completions.d)

install(FILES deploy/systemd/larder.yaml deploy/systemd/logrotate.conf DESTINATION ${data}/larder)

# Laid out as in the checkout, so that the manual's links work.
install(FILES README.md DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(FILES config/larder.example.yaml DESTINATION ${CMAKE_INSTALL_DOCDIR}/config)
install(DIRECTORY docs DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(DIRECTORY deploy/ DESTINATION ${CMAKE_INSTALL_DOCDIR}/deploy
        REGEX "/deploy/(completion|compose|debian|docker|systemd|Dockerfile)$" EXCLUDE)
