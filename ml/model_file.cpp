#include "ml/model_file.hpp"

#include <fmt/core.h>

#include <bit>
#include <cerrno>
#include <cstring>
#include <fstream>

#include "base/hash.hpp"
#include "base/units.hpp"

namespace larder::ml {
namespace {

static_assert(std::endian::native == std::endian::little);

constexpr std::string_view kMagic = "LARDERML";
constexpr std::uint32_t kVersion = 1;
constexpr std::uint64_t kLargestFile = 64 * kMiB;

std::string read_whole(const std::filesystem::path& file, std::size_t size) {
  std::string bytes(size, '\0');
  std::ifstream in(file, std::ios::binary);
  if (!in.read(bytes.data(), static_cast<std::streamsize>(size))) {
    throw ModelError(fmt::format("it cannot be read: {}", std::strerror(errno)));
  }
  return bytes;
}

}  // namespace

// Nothing is synced: a file torn by a crash fails its checksum, and the model is learned again.
void save_model(const std::filesystem::path& file, std::uint32_t layout, const SavedModel& model) {
  ModelWriter header;
  header.put(layout);
  header.put(model.trained_at.time_since_epoch().count());
  const std::string checked = header.bytes() + model.payload;
  ModelWriter seal;
  seal.put(kVersion);
  seal.put(hash64(checked));

  std::error_code error;
  std::filesystem::create_directories(file.parent_path(), error);
  if (error) throw ModelError(error.message());
  const std::filesystem::path draft = file.string() + ".new";
  std::ofstream out(draft, std::ios::binary);
  out << kMagic << seal.bytes() << checked;
  out.close();
  if (!out) throw ModelError(std::strerror(errno));
  std::filesystem::rename(draft, file, error);
  if (error) throw ModelError(error.message());
}

std::optional<SavedModel> load_model(const std::filesystem::path& file, std::uint32_t layout) {
  std::error_code error;
  const std::uintmax_t size = std::filesystem::file_size(file, error);
  if (error == std::errc::no_such_file_or_directory) return std::nullopt;
  if (error) throw ModelError(error.message());
  if (size > kLargestFile) throw ModelError("it is too large to be a model");

  const std::string bytes = read_whole(file, size);
  if (!bytes.starts_with(kMagic)) throw ModelError("it is not a model file");
  ModelReader reader(std::string_view(bytes).substr(kMagic.size()));
  if (const auto version = reader.get<std::uint32_t>(); version != kVersion) {
    throw ModelError(fmt::format("its format is {}, and this release reads {}", version, kVersion));
  }
  const auto checksum = reader.get<std::uint64_t>();
  if (checksum != hash64(reader.rest())) throw ModelError("its checksum is wrong");
  if (reader.get<std::uint32_t>() != layout) throw ModelError("it was trained on other features");
  const Time trained_at{Duration(reader.get<Duration::rep>())};
  return SavedModel{trained_at, std::string(reader.rest())};
}

}  // namespace larder::ml
