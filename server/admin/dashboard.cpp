#include "server/admin/dashboard.hpp"

#include <algorithm>
#include <array>

namespace larder::admin {
namespace {

struct EmbeddedFile {
  std::string_view path;
  std::string_view content_type;
  std::string_view contents;
};

constexpr auto kEmbeddedFiles = std::to_array<EmbeddedFile>({
#include "dashboard_files.inc"
});

// With no Trusted Types policy allowed, a script cannot turn a string into markup at all.
constexpr std::string_view kPagePolicy =
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'; trusted-types 'none'";

}  // namespace

std::optional<ApiResponse> dashboard_file(std::string_view path) {
  const auto* file = std::ranges::find(kEmbeddedFiles, path, &EmbeddedFile::path);
  if (file == kEmbeddedFiles.end()) return std::nullopt;
  return ApiResponse{.content_type = file->content_type,
                     .body = std::string(file->contents),
                     .security_policy = kPagePolicy};
}

}  // namespace larder::admin
