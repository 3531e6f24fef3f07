#pragma once

#include <cstdint>
#include <string>
#include <string_view>

// What rings and summaries share when serialised: four bytes that name the kind, a byte for the
// format's version, the fields, and the XXH3 of all that.
namespace larder::ring {

struct Format {
  std::string_view name;  // for messages
  std::string_view magic;
  std::uint8_t version;
};

class Packer {
 public:
  explicit Packer(const Format& format);
  void number(std::uint64_t value);  // LEB128
  void word(std::uint64_t value);    // eight bytes, little-endian
  void text(std::string_view value);
  std::string finish() &&;

 private:
  std::string bytes_;
};

// Every call throws UserError on bytes that do not fit.
class Unpacker {
 public:
  Unpacker(const Format& format, std::string_view bytes);
  std::uint64_t number(std::string_view what, std::uint64_t most = UINT64_MAX);
  std::uint64_t word();
  std::string text(std::string_view what, std::size_t most);
  void finish() const;
  [[noreturn]] void fail(std::string_view why) const;

 private:
  std::string_view take(std::size_t count);

  std::string_view name_;
  std::string_view rest_;
};

}  // namespace larder::ring
