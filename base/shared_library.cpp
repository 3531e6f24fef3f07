#include "base/shared_library.hpp"

#include <dlfcn.h>

#include "base/error.hpp"

namespace larder {

SharedLibrary::SharedLibrary(const std::string& file, std::string_view cure)
    : handle_(dlopen(file.c_str(), RTLD_LAZY | RTLD_LOCAL)), cure_(cure) {
  if (handle_ == nullptr) throw UserError("{}; {}", dlerror(), cure_);
}

void* SharedLibrary::address_of(const char* name) const {
  void* address = dlsym(handle_, name);
  if (address == nullptr) throw UserError("{}; {}", dlerror(), cure_);
  return address;
}

}  // namespace larder
