#pragma once

#include <fmt/core.h>

#include <string>
#include <string_view>
#include <type_traits>

namespace larder::report {

// Markup. Text can get in only through html(), which escapes it.
class Html {
 public:
  Html() = default;
  // For the program's own literals.
  static Html trusted(std::string_view markup) { return Html(std::string(markup)); }

  Html& operator+=(const Html& more) {
    markup_ += more.markup_;
    return *this;
  }
  const std::string& markup() const { return markup_; }

 private:
  explicit Html(std::string markup) : markup_(std::move(markup)) {}

  std::string markup_;
};

// Fit for an element, or for an attribute in double quotes.
std::string escape(std::string_view text);

template <typename Value>
auto embedded(const Value& value) {
  if constexpr (std::is_same_v<Value, Html>) {
    return std::string_view(value.markup());
  } else if constexpr (std::is_arithmetic_v<Value>) {
    return value;
  } else {
    return escape(value);
  }
}

// As fmt::format, with every string escaped.
template <typename... Args>
Html html(fmt::format_string<decltype(embedded(std::declval<Args>()))...> markup,
          const Args&... args) {
  return Html::trusted(fmt::format(markup, embedded(args)...));
}

}  // namespace larder::report
