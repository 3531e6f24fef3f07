#pragma once

#include <span>
#include <string>
#include <vector>

#include "cli/command.hpp"

namespace larder::cli {

// What may stand for the last of `words`, which are all that follows "larder" up to the cursor.
// Each line is a candidate, a tab and a description. The lone line ":files" leaves it to the shell.
std::string completions(const std::vector<Command>& commands, std::span<const std::string> words);

}  // namespace larder::cli
