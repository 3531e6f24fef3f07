#include <cstdio>
#include <exception>

#include "cli/commands.hpp"

int main(int argc, char** argv) {
  using namespace larder::cli;
  try {
    const std::vector<Command> commands{
        serve_command(),  check_command(), purge_command(), origin_command(),
        replay_command(), sim_command(),   trace_command(),
    };
    return run_command_line(commands, argc, argv);
  } catch (const std::exception& error) {
    std::fprintf(stderr, "larder: %s\n", error.what());
    return 1;
  }
}
