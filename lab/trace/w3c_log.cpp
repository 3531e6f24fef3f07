#include "base/error.hpp"
#include "lab/trace/cells.hpp"
#include "lab/trace/layout.hpp"
#include "lab/trace/text.hpp"

namespace larder::trace {
namespace {

// Empty for any other line. With commas between the names, it is the header of a CSV file.
std::vector<std::string> fields_in(std::string_view line) {
  std::vector<std::string> names;
  if (!line.starts_with(kFieldsDirective) || line.find_first_of(",;|") != std::string_view::npos) {
    return names;
  }
  line.remove_prefix(kFieldsDirective.size());
  for (std::string_view name; !(name = take_word(line)).empty();) names.emplace_back(name);
  return names;
}

Sample::const_iterator find_fields(const Sample& sample) {
  return std::ranges::find_if(sample,
                              [](const SampleLine& line) { return !fields_in(line.text).empty(); });
}

// The one that gives most rows as many cells as there are fields.
char delimiter_for(const Sample& sample, std::size_t fields) {
  char best = ' ';
  std::ptrdiff_t most_rows = 0;
  for (const char delimiter : {'\t', ' ', ',', ';', '|'}) {
    CellSplitter splitter(delimiter);
    const auto rows = std::ranges::count_if(sample, [&](const SampleLine& line) {
      return !is_remark(line.text) && splitter.split(line.text) == CellSplitter::Result::done &&
             splitter.filled() <= fields && splitter.cells().size() >= fields;
    });
    if (rows <= most_rows) continue;
    best = delimiter;
    most_rows = rows;
  }
  return best;
}

// The W3C extended log format, as IIS and CloudFront write it.
class W3cLog final : public Layout {
 public:
  W3cLog(const Sample& sample, const SampleLine& header, const ReadOptions& options,
         const std::string& file)
      : chosen_(options.columns),
        names_(fields_in(header.text)),
        splitter_(options.delimiter ? *options.delimiter : delimiter_for(sample, names_.size())) {
    // The names are standard, and IIS logs no size unless it is told to.
    if (chosen_[Role::size].empty() && !find_columns(names_, chosen_).index[Role::size]) {
      chosen_[Role::size] = "none";
      traits_.size_cure = "log the field sc-bytes, or name another with --columns size=NAME";
    }
    try {
      traits_.assumption = find_roles();
    } catch (const BadLine& bad) {
      throw UserError("{}", describe(bad, file, header.number));
    }
    traits_.name = "W3C log";
    traits_.first_line = header.number;
    traits_.has_directives = true;
    take_traits_from(columns_, names_);
  }

  Row read(std::string_view line) override {
    if (line.starts_with('#')) {
      // IIS writes the directives again when it restarts, and when its fields are changed.
      if (auto names = fields_in(line); !names.empty()) change_fields(std::move(names));
      return {.is_directive = true};
    }
    // The format allows quoted strings, but IIS copies a client's quotes as they are.
    if (splitter_.split(line) != CellSplitter::Result::done || !fits_fields()) {
      splitter_.split(line, CellSplitter::Quotes::are_text);
    }
    const auto cells = splitter_.cells();
    if (!fits_fields()) {
      throw BadLine{
          "the line has other fields than #Fields names",
          fmt::format("{} in place of {} in {}", cells.size(), names_.size(), excerpt(line))};
    }
    Row row;
    for (std::size_t role = 0; role < kRoleNames.size(); ++role) {
      if (const auto index = columns_.index.values[role]) row.cells.values[role] = cells[*index];
    }
    // IIS logs 200 with a Windows error, such as 64, when the client has gone.
    if (windows_status_ < cells.size() && cells[windows_status_] != "0" &&
        cells[windows_status_] != "-") {
      row.left_out = kCutShort;
    }
    return row;
  }

 private:
  bool fits_fields() const {
    return splitter_.cells().size() >= names_.size() && splitter_.filled() <= names_.size();
  }

  std::string find_roles() {
    columns_ = find_columns(names_, chosen_);
    const bool has_size = columns_.index[Role::size].has_value();
    windows_status_ =
        has_size ? std::ranges::find(names_, "sc-win32-status") - names_.begin() : names_.size();
    return vet_columns(columns_, names_, chosen_);
  }

  void change_fields(std::vector<std::string> names) {
    names_ = std::move(names);
    try {
      find_roles();
    } catch (BadLine& bad) {
      bad.is_fatal = true;
      throw;
    }
  }

  ChosenColumns chosen_;
  std::vector<std::string> names_;
  CellSplitter splitter_;
  Columns columns_;
  std::size_t windows_status_ = 0;  // Beyond the fields if there is none.
};

}  // namespace

std::unique_ptr<Layout> w3c_log(const Sample& sample, const ReadOptions& options,
                                const std::string& file) {
  const auto header = find_fields(sample);
  if (header == sample.end()) return nullptr;
  return std::make_unique<W3cLog>(sample, *header, options, file);
}

}  // namespace larder::trace
