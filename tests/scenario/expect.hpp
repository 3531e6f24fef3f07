#pragma once

#include <gtest/gtest.h>

#include "tests/rig/rig.hpp"

namespace larder::test {

// Compares without printing megabytes.
inline testing::AssertionResult has_body(const Message& response, std::string_view body,
                                         int status = 200) {
  if (response.status() == status && response.whole && response.body == body) {
    return testing::AssertionSuccess();
  }
  return testing::AssertionFailure()
         << response.head << (response.whole ? "whole, " : "cut, ") << response.body.size()
         << " bytes for " << body.size() << ": " << response.body.substr(0, 60);
}

inline testing::AssertionResult says(const Message& response, std::string_view cache_status) {
  if (response["Cache-Status"].find(cache_status) != std::string::npos) {
    return testing::AssertionSuccess();
  }
  return testing::AssertionFailure() << response.head;
}

}  // namespace larder::test
