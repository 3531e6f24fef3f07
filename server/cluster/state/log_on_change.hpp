#pragma once

#include <string>

#include "base/log.hpp"

namespace larder::cluster {

// A warning for something that is tried again and again: it is logged when its text changes.
class LogOnChange {
 public:
  void warn(std::string text) {
    if (text != text_) log::warning("{}", text);
    text_ = std::move(text);
  }
  void clear() { text_.clear(); }
  // Empty while all is well.
  const std::string& text() const { return text_; }

 private:
  std::string text_;
};

}  // namespace larder::cluster
