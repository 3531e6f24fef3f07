#pragma once

#include "cli/command.hpp"

namespace larder::cli {}  // namespace larder::cli
