#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "base/clock.hpp"

namespace larder::ml {

// A model that cannot be trained, read or saved. Never fatal: the policy goes on without it.
class ModelError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// Packs numbers, and vectors of them, in little-endian order.
class ModelWriter {
 public:
  template <typename Number>
  void put(Number value) {
    static_assert(std::is_arithmetic_v<Number>);
    bytes_.append(reinterpret_cast<const char*>(&value), sizeof value);
  }

  template <typename Number>
  void put_all(const std::vector<Number>& values) {
    put(static_cast<std::uint32_t>(values.size()));
    for (const Number value : values) put(value);
  }

  const std::string& bytes() const { return bytes_; }

 private:
  std::string bytes_;
};

// Unpacks what a ModelWriter packed. Throws ModelError rather than read past the end.
class ModelReader {
 public:
  explicit ModelReader(std::string_view bytes) : rest_(bytes) {}

  template <typename Number>
  Number get() {
    static_assert(std::is_arithmetic_v<Number>);
    need(sizeof(Number));
    Number value;
    rest_.copy(reinterpret_cast<char*>(&value), sizeof value);
    rest_.remove_prefix(sizeof value);
    return value;
  }

  template <typename Number>
  std::vector<Number> get_all() {
    const std::size_t count = get<std::uint32_t>();
    need(count * sizeof(Number));
    std::vector<Number> values(count);
    for (Number& value : values) value = get<Number>();
    return values;
  }

  std::string_view rest() const { return rest_; }

 private:
  void need(std::size_t bytes) const {
    if (rest_.size() < bytes) throw ModelError("it ends too soon");
  }

  std::string_view rest_;
};

struct SavedModel {
  Time trained_at;
  std::string payload;
};

// `layout` numbers the meaning of the payload and of the model's features: a file with another is
// refused. Both throw ModelError. Saving replaces the file in one step, and creates its directory.
void save_model(const std::filesystem::path& file, std::uint32_t layout, const SavedModel& model);
// Nothing when there is no such file.
std::optional<SavedModel> load_model(const std::filesystem::path& file, std::uint32_t layout);

}  // namespace larder::ml
