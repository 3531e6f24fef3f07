#include <boost/json/monotonic_resource.hpp>
#include <boost/json/parser.hpp>
#include <boost/json/serialize.hpp>

#include "base/error.hpp"
#include "lab/trace/json_document.hpp"
#include "lab/trace/layout.hpp"
#include "lab/trace/text.hpp"

namespace larder::trace {
namespace {

namespace json = boost::json;

// The values of `reason` in Larder's log for a response that no policy could have kept.
constexpr auto kUncacheable =
    std::to_array<std::string_view>({"no-store", "private", "set-cookie", "vary-star",
                                     "no-lifetime", "authorization", "request-no-store"});

constexpr std::size_t kMostFields = 512;
constexpr std::string_view kNestedCure =
    "if a field holds the records, take them out with jq .FIELD";

// "request.uri" is a key of that name, or else the key "uri" in the object "request".
const json::value* find_field(const json::object& object, std::string_view name) {
  if (const json::value* value = object.if_contains(name)) return value;
  const json::value* outer = object.if_contains(take_until(name, '.'));
  return outer != nullptr && outer->is_object() ? outer->get_object().if_contains(name) : nullptr;
}

std::string_view text_field(const json::object& object, std::string_view name) {
  const json::value* value = object.if_contains(name);
  return value != nullptr && value->is_string() ? value->get_string().subview() : "";
}

void add_names(const json::object& object, const std::string& prefix,
               std::vector<std::string>& names) {
  for (const auto& field : object) {
    const std::string name = prefix + std::string(field.key());
    if (field.value().is_object() && prefix.empty()) {
      add_names(field.value().get_object(), name + ".", names);
    } else if (names.size() < kMostFields && std::ranges::count(names, name) == 0) {
      names.push_back(name);
    }
  }
}

class JsonLines final : public Layout {
 public:
  JsonLines(const Sample& sample, const ReadOptions& options, const std::string& file) {
    std::vector<std::string> names = names_in(sample);
    if (names.empty()) {
      throw UserError("{}:{}: this is not a JSON object of up to 256 KiB: {}; {}", file,
                      sample.front().number, excerpt(sample.front().text), kNestedCure);
    }
    is_larders_ = std::ranges::count(names, "outcome") + std::ranges::count(names, "key") +
                      std::ranges::count(names, "target") + std::ranges::count(names, "route") ==
                  4;
    traits_.name = is_larders_ ? "Larder's log" : "JSON lines";
    ChosenColumns chosen = options.columns;
    if (is_larders_ && chosen[Role::size].empty()) chosen[Role::size] = "bytes";
    if (is_larders_ && chosen[Role::id].empty()) chosen[Role::id] = "key";
    if (is_larders_ && chosen[Role::id] == "key") chosen[Role::host] = "none";
    const Columns columns = find_columns(names, chosen);
    try {
      const std::string choice = vet_columns(columns, names, chosen);
      if (!is_larders_) traits_.assumption = choice;
    } catch (BadLine& bad) {
      const json::object* first = parse(sample.front().text);
      const auto is_array = [](const auto& field) { return field.value().is_array(); };
      if (sample.size() == 1 && first != nullptr && std::ranges::any_of(*first, is_array)) {
        bad.detail += fmt::format("; {}", kNestedCure);
      }
      throw UserError("{}", describe(bad, file, sample.front().number));
    }
    for (std::size_t role = 0; role < kRoleNames.size(); ++role) {
      if (const auto index = columns.index.values[role]) fields_.values[role] = names[*index];
    }
    take_traits_from(columns, names);
    if (is_larders_) traits_.size_kind = SizeKind::body;
  }

  Row read(std::string_view line) override {
    const json::object* object = parse(line);
    if (object == nullptr) throw BadLine{"the line is not a JSON object", excerpt(line)};
    Row row;
    for (std::size_t role = 0; role < kRoleNames.size(); ++role) {
      if (fields_.values[role].empty()) continue;
      row.cells.values[role] =
          as_text(find_field(*object, fields_.values[role]), spelled_.values[role]);
    }
    // As text, the number 1.234 could pass for one with a thousands separator.
    if (const json::value* size = find_field(*object, fields_[Role::size]);
        size != nullptr && size->is_double() && contains(row.cells[Role::size], ".")) {
      row.cells[Role::size] = spelled_[Role::size] = fmt::format("{:.4f}", size->get_double());
    }
    if (is_larders_) apply_larders_fields(*object, row);
    return row;
  }

 private:
  // Null unless the line is one object. Valid until the next call.
  const json::object* parse(std::string_view line) {
    const json::object* object = parse_strictly(line);
    return object != nullptr ? object : parse_strictly(with_non_numbers_quoted(line));
  }

  const json::object* parse_strictly(std::string_view line) {
    value_.reset();
    parser_.reset();
    memory_.release();
    parser_.reset(&memory_);
    json::error_code error;
    parser_.write(line.data(), line.size(), error);
    return error ? nullptr : value_.emplace(parser_.release()).if_object();
  }

  std::vector<std::string> names_in(const Sample& sample) {
    std::vector<std::string> names;
    for (const SampleLine& line : sample) {
      if (const json::object* object = parse(line.text)) add_names(*object, "", names);
    }
    return names;
  }

  static std::string_view as_text(const json::value* value, std::string& spelled) {
    if (value == nullptr || value->is_null()) return {};
    if (value->is_string()) return trim(value->get_string().subview());
    if (value->is_int64()) return spelled = std::to_string(value->get_int64());
    if (value->is_double()) return spelled = fmt::format("{}", value->get_double());
    return spelled = json::serialize(*value);
  }

  void apply_larders_fields(const json::object& object, Row& row) {
    row.variant = text_field(object, "variant");
    const std::string_view outcome = text_field(object, "outcome");
    const json::value* complete = object.if_contains("complete");
    if (outcome == "bypass") {
      row.left_out = "the request bypassed the cache";
    } else if (outcome == "error" || outcome == "local") {
      row.left_out = "the node itself made the response";
    } else if (std::ranges::count(kUncacheable, text_field(object, "reason")) > 0) {
      row.left_out = "the response may not be stored";
    } else if (const json::value* whole = object.if_contains("object_bytes");
               whole != nullptr && !whole->is_null()) {
      row.cells[Role::size] = as_text(whole, spelled_[Role::size]);
    } else if (complete != nullptr && complete->is_bool() && !complete->get_bool()) {
      row.left_out = kCutShort;
    }
  }

  ByRole<std::string> fields_;
  ByRole<std::string> spelled_;
  bool is_larders_ = false;
  std::array<unsigned char, 8192> first_block_;
  json::monotonic_resource memory_{first_block_.data(), first_block_.size()};
  json::parser parser_{json::storage_ptr(), leniently()};
  std::optional<json::value> value_;

  // nginx copies a client's bytes into its JSON as they are.
  static json::parse_options leniently() {
    json::parse_options options;
    options.allow_invalid_utf8 = true;
    options.allow_trailing_commas = true;
    return options;
  }
};

}  // namespace

std::unique_ptr<Layout> json_lines(const Sample& sample, const ReadOptions& options,
                                   const std::string& file) {
  return std::make_unique<JsonLines>(sample, options, file);
}

}  // namespace larder::trace
