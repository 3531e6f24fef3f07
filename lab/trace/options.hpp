#pragma once

namespace larder::trace {

// How to read trace files. What is left unset is detected from each file's content.
struct ReadOptions {};

}  // namespace larder::trace
