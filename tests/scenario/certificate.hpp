#pragma once

#include <gtest/gtest.h>

#include "tests/support/process.hpp"

namespace larder::test {

// Writes NAME.pem and NAME.key, self-signed for `host`, and gives the path without its ending.
inline std::string make_certificate(const TempDir& directory, const std::string& name,
                                    const std::string& host) {
  std::string stem = directory.path() / name;
  const Finished made =
      run({"openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
           "-nodes", "-subj", "/CN=" + name, "-addext", "subjectAltName=DNS:" + host, "-keyout",
           stem + ".key", "-out", stem + ".pem"});
  EXPECT_EQ(made.exit_code, 0) << made.err;
  return stem;
}

}  // namespace larder::test
