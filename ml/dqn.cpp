#include "ml/dqn.hpp"

#include <cstdlib>
#include <filesystem>

#include "base/error.hpp"
#include "base/shared_library.hpp"

namespace larder::ml {
namespace {

constexpr const char* kModuleFile = "larder-dqn.so";

std::vector<std::filesystem::path> module_directories() {
  if (const char* chosen = std::getenv("LARDER_MODULES"); chosen != nullptr && *chosen != '\0') {
    return {chosen};
  }
  std::error_code unknown;
  const auto beside = std::filesystem::read_symlink("/proc/self/exe", unknown).parent_path();
  if (unknown) throw UserError("cannot tell where {} is: set LARDER_MODULES", kModuleFile);
  return {beside, beside.parent_path() / "lib/larder"};
}

std::filesystem::path find_module() {
  std::string searched;
  for (const std::filesystem::path& directory : module_directories()) {
    std::error_code unreadable;
    if (exists(directory / kModuleFile, unreadable)) return directory / kModuleFile;
    searched += (searched.empty() ? "" : " or ") + directory.string();
  }
  throw UserError(
      "this policy needs {}, which is not in {}; install the package larder-torch, or set "
      "LARDER_MODULES to the module's directory",
      kModuleFile, searched);
}

}  // namespace

DqnModule::DqnModule()
    : make_(SharedLibrary(find_module(),
                          "this policy needs LibTorch (install libopenblas0-serial, with "
                          "libtorch1.13 on Debian 12 or libtorch2.6 on Debian 13) and a "
                          "larder-dqn.so that was built with this larder")
                .find<Make>("larder_make_dqn_1")) {}

std::unique_ptr<Dqn> DqnModule::make(const Network& start) const {
  return std::unique_ptr<Dqn>(make_(start.weights().data()));
}

}  // namespace larder::ml
