#pragma once

#include <cstdio>
#include <filesystem>
#include <memory>
#include <string>
#include <string_view>

namespace larder::trace {

// A file that appears whole or not at all. A name that ends in .gz or .zst compresses it, and "-"
// is standard output. Failures throw UserError.
class Output {
 public:
  explicit Output(const std::string& path);
  ~Output();
  Output(const Output&) = delete;
  Output& operator=(const Output&) = delete;

  void write(std::string_view bytes);
  // Without this call, whatever was at the path stays.
  void commit();

  class Compressor;

 private:
  void put(std::string_view bytes);
  [[noreturn]] void fail() const;

  std::string name_;
  std::filesystem::path target_;
  std::filesystem::path draft_;  // A pipe or a device has none, and is written in place.
  std::unique_ptr<Compressor> compressor_;
  std::FILE* file_ = nullptr;
};

}  // namespace larder::trace
