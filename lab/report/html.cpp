#include "lab/report/html.hpp"

#include <absl/strings/str_replace.h>

namespace larder::report {

std::string escape(std::string_view text) {
  return absl::StrReplaceAll({text.data(), text.size()},
                             {{"&", "&amp;"}, {"<", "&lt;"}, {">", "&gt;"}, {"\"", "&quot;"}});
}

}  // namespace larder::report
