#pragma once

#include <cstdint>
#include <memory>
#include <string_view>

struct XXH3_state_s;

namespace larder {

// hash64 of bytes that come in pieces.
class RunningHash {
 public:
  explicit RunningHash(std::uint64_t seed);

  void add(std::string_view bytes);
  std::uint64_t value() const;

 private:
  std::shared_ptr<XXH3_state_s> state_;
};

}  // namespace larder
