#include "config/text_file.hpp"

#include <iconv.h>

#include <absl/strings/str_replace.h>

#include <array>
#include <cerrno>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <memory>

#include "base/error.hpp"
#include "base/units.hpp"

namespace larder::config {
namespace {

using namespace std::string_view_literals;

constexpr std::size_t kLargestFile = 16 * kMiB;

std::string read_bytes(const std::filesystem::path& file) {
  const auto close = [](std::FILE* stream) { std::fclose(stream); };
  const std::unique_ptr<std::FILE, decltype(close)> stream(std::fopen(file.c_str(), "rbe"));
  std::string bytes;
  std::array<char, 16 * kKiB> piece{};
  while (stream && !std::feof(stream.get()) && !std::ferror(stream.get())) {
    bytes.append(piece.data(), std::fread(piece.data(), 1, piece.size(), stream.get()));
    if (bytes.size() > kLargestFile) {
      throw UserError("{} is over {}: is it the right file?", file.string(),
                      format_size(kLargestFile));
    }
  }
  if (!stream || std::ferror(stream.get())) {
    throw UserError("cannot read {}: {}", file.string(), std::strerror(errno));
  }
  return bytes;
}

const char* wide_encoding(std::string_view bytes) {
  if (bytes.starts_with("\xff\xfe\0\0"sv) || bytes.starts_with("\0\0\xfe\xff"sv)) return "UTF-32";
  if (bytes.starts_with("\xff\xfe") || bytes.starts_with("\xfe\xff")) return "UTF-16";
  return nullptr;
}

bool convert_to_utf8(const char* encoding, std::string& bytes) {
  iconv_t converter = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<std::intptr_t>(converter) == -1) return false;
  std::string converted(bytes.size() * 2, '\0');
  char* from = bytes.data();
  char* to = converted.data();
  std::size_t unread = bytes.size();
  std::size_t room = converted.size();
  iconv(converter, &from, &unread, &to, &room);
  iconv_close(converter);
  converted.resize(converted.size() - room);
  bytes = std::move(converted);
  return unread == 0;
}

}  // namespace

std::string read_text(const std::filesystem::path& file) {
  std::string text = read_bytes(file);
  const char* encoding = wide_encoding(text);
  if ((encoding && !convert_to_utf8(encoding, text)) || text.find('\0') != std::string::npos) {
    throw UserError("{} is not text: save it as UTF-8", file.string());
  }
  if (text.starts_with("\xef\xbb\xbf")) text.erase(0, 3);
  return absl::StrReplaceAll(text, {{"\r\n", "\n"}, {"\r", "\n"}});
}

}  // namespace larder::config
