#pragma once

#include <memory>

#include "ml/network.hpp"

namespace larder::ml {

// The LibTorch module, which adds most of a second and 150 MiB to a process that loads it.
class DqnModule {
 public:
  // Looks beside the running program, then in ../lib/larder. $LARDER_MODULES names a directory to
  // use in their place. Throws UserError.
  DqnModule();

  std::unique_ptr<Dqn> make(const Network& start) const;

  // The module's one export. The caller owns the result.
  using Make = Dqn*(const float* weights);

 private:
  Make* make_;
};

}  // namespace larder::ml
