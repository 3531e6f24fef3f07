// libFuzzer's entry points. scripts/fuzz names the target, and a directory for its examples.
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <fstream>

#include "tests/fuzz/target.hpp"

namespace {

void (*check)(std::string_view input) = nullptr;

}  // namespace

extern "C" int LLVMFuzzerInitialize(int* /*argc*/, char*** /*argv*/) {
  const char* name = std::getenv("LARDER_FUZZ_TARGET");
  const char* corpus = std::getenv("LARDER_FUZZ_CORPUS");
  for (const larder::fuzz::Target& target : larder::fuzz::all_targets()) {
    if (name == nullptr) std::puts(target.name.c_str());
    if (name == nullptr || target.name != name) continue;
    check = target.check;
    for (std::size_t i = 0; corpus != nullptr && i < target.examples.size(); ++i) {
      std::ofstream(corpus + ("/example-" + std::to_string(i))) << target.examples[i];
    }
  }
  if (check != nullptr) return 0;
  if (name != nullptr) std::fprintf(stderr, "There is no target '%s'\n", name);
  std::exit(name == nullptr ? 0 : 2);
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  check({reinterpret_cast<const char*>(data), size});
  return 0;
}
