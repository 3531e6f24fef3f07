#pragma once

#include <string>
#include <string_view>

namespace larder {

// A library that is loaded when first needed, because linking it would slow every start. It stays
// loaded for the life of the process. Everything throws UserError.
class SharedLibrary {
 public:
  // `file` is a path, or a name for the system's search. `cure` ends any error.
  SharedLibrary(const std::string& file, std::string_view cure);

  template <typename Function>
  Function* find(const char* name) const {
    return reinterpret_cast<Function*>(address_of(name));
  }

 private:
  void* address_of(const char* name) const;

  void* handle_;
  std::string cure_;
};

}  // namespace larder

// Declares a member that points at the C function of the same name and type in `library`.
// NOLINTNEXTLINE(bugprone-macro-parentheses): `function` is a name that is being declared.
#define LARDER_IMPORT(library, function) \
  decltype(::function)* const function = (library).find<decltype(::function)>(#function)
