#include "base/error.hpp"
#include "lab/trace/cells.hpp"
#include "lab/trace/layout.hpp"
#include "lab/trace/numbers.hpp"
#include "lab/trace/text.hpp"

namespace larder::trace {
namespace {

constexpr std::size_t kMostTitleLines = 30;
constexpr std::string_view kColumnsCure =
    "if it is a table, say what is where, as in --columns time=1,id=2,size=3";

bool is_number(std::string_view cell) {
  return plain_number(cell, '.') || plain_number(cell, ',');
}

bool starts_with_digit(std::string_view cell) {
  return !cell.empty() && is_digit(cell.front());
}

// CSV, TSV, and the space-separated traces of LRB, webcachesim and webtracereplay.
class Table final : public Layout {
 public:
  Table(const Sample& sample, const ReadOptions& options, const std::string& file)
      : splitter_(options.delimiter ? *options.delimiter : detect_delimiter(sample)) {
    traits_.is_log = false;
    std::uint64_t at = sample.front().number;
    try {
      if (find_header(sample, options.columns) ||
          (!options.delimiter && find_header_with_other_delimiter(sample, options.columns))) {
        traits_.assumption = vet_columns(columns_, header_, options.columns);
        skip_units(sample);
      } else {
        const auto rows = skip_titles(sample, options.columns);
        at = traits_.first_line = rows.front().number;
        settle_without_header(rows, options.columns);
      }
    } catch (const BadLine& bad) {
      throw UserError("{}",
                      describe(bad, file, traits_.header_line > 0 ? traits_.header_line : at));
    }
    traits_.name = splitter_.delimiter() == ' '    ? "space-separated table"
                   : splitter_.delimiter() == '\t' ? "TSV"
                                                   : "CSV";
    take_traits_from(columns_, header_);
    for (const auto& index : columns_.index.values) {
      if (index) least_width_ = std::max(least_width_, *index + 1);
    }
    if (width_ == 3 && columns_.index[Role::time] == 0 && columns_.index[Role::id] == 1 &&
        columns_.index[Role::size] == 2) {
      traits_.plain_delimiter = splitter_.delimiter();
    }
    // Between blanks, a missing cell moves all those after it.
    if (splitter_.delimiter() == ' ') least_width_ = width_;
  }

  Row read(std::string_view line) override {
    const CellSplitter::Result result = splitter_.split(line);
    if (result == CellSplitter::Result::open_quote) return {.unfinished = true};
    if (result != CellSplitter::Result::done) throw BadLine{"a quote is misplaced", excerpt(line)};
    const auto cells = splitter_.cells();
    const std::size_t filled = splitter_.filled();
    if (filled == 0) return {.left_out = "the row is empty"};
    if (cells.size() < least_width_ || filled > width_) {
      throw BadLine{"the line has too few or too many columns",
                    fmt::format("{} in place of {} in {}", cells.size(), width_, excerpt(line))};
    }
    if (is_header_again(cells)) return {.left_out = "the line repeats the header"};
    Row row;
    for (std::size_t role = 0; role < kRoleNames.size(); ++role) {
      if (const auto index = columns_.index.values[role]) row.cells.values[role] = cells[*index];
    }
    return row;
  }

 private:
  bool is_header_again(std::span<const std::string_view> cells) const {
    return !header_.empty() && std::ranges::equal(cells, header_);
  }

  std::vector<std::string> names_in(std::string_view line) const {
    if (line.starts_with(kFieldsDirective)) line.remove_prefix(kFieldsDirective.size());
    if (line.starts_with('#') && splitter_.delimiter() == ' ') line.remove_prefix(1);
    CellSplitter splitter(splitter_.delimiter());
    if (splitter.split(line) != CellSplitter::Result::done) return {};
    return {splitter.cells().begin(), splitter.cells().end()};
  }

  // Of the first lines, the one that names most columns.
  bool find_header(const Sample& sample, const ChosenColumns& chosen) {
    const std::size_t usual_width = names_in(sample[sample.size() / 2].text).size();
    for (const SampleLine& line :
         std::span(sample).first(std::min(sample.size(), kMostTitleLines))) {
      std::vector<std::string> names = names_in(line.text);
      if (std::ranges::any_of(names, is_number)) continue;
      const Columns columns = find_columns(names, chosen);
      if (columns.found_by_name <= columns_.found_by_name) continue;
      // A title such as "Traffic by URL" splits at blanks too, and "url" may be a title itself.
      const bool may_be_title = splitter_.delimiter() == ' ' || names.size() == 1;
      if (may_be_title && names.size() != usual_width) continue;
      columns_ = columns;
      header_ = std::move(names);
      traits_.header_line = line.number;
    }
    traits_.first_line = traits_.header_line + 1;
    width_ = header_.size();
    return traits_.header_line > 0;
  }

  // A User-Agent's semicolons can split the rows as evenly as the true delimiter does, but they
  // do not split the header.
  bool find_header_with_other_delimiter(const Sample& sample, const ChosenColumns& chosen) {
    const char detected = splitter_.delimiter();
    for (const char delimiter : {'\t', ';', ',', '|', ' '}) {
      splitter_ = CellSplitter(delimiter);
      if (find_header(sample, chosen) && columns_.found_by_name > 1 &&
          width_ == names_in(sample[sample.size() / 2].text).size()) {
        return true;
      }
      columns_ = {};
      header_.clear();
      traits_.header_line = 0;
    }
    splitter_ = CellSplitter(detected);
    return false;
  }

  // A row of units under the header. With any unit but bytes it stays, and stops the run.
  void skip_units(const Sample& sample) {
    const auto row = std::ranges::upper_bound(sample, traits_.header_line, {}, &SampleLine::number);
    const auto size_at = columns_.index[Role::size];
    if (row == sample.end() || !size_at || std::ranges::any_of(row->text, is_digit)) return;
    const std::vector<std::string> cells = names_in(row->text);
    std::string unit = *size_at < cells.size() ? cells[*size_at] : "";
    std::erase_if(unit, [](char c) { return c == '(' || c == ')' || c == '[' || c == ']'; });
    const std::size_t id_at = *columns_.index[Role::id];
    const bool has_none = unit == "-" && id_at < cells.size() && cells[id_at].empty();
    if (has_none || unit == "B" || equal_ignoring_case(unit, "bytes") ||
        equal_ignoring_case(unit, "byte")) {
      traits_.first_line = row->number + 1;
    }
  }

  // The sample from the first row on. Without a header, a row shows by its numbers.
  std::span<const SampleLine> skip_titles(const Sample& sample, const ChosenColumns& chosen) {
    const Columns columns = find_columns({}, chosen);
    const bool has_numbers = columns.has_time() || columns.index[Role::size];
    std::vector<std::string> above;
    std::uint64_t above_line = 0;
    for (std::size_t i = 0; i < std::min(sample.size(), kMostTitleLines); ++i) {
      if (is_remark(sample[i].text)) continue;
      std::vector<std::string> cells = names_in(sample[i].text);
      const std::size_t size_at = columns.index[Role::size].value_or(0);
      const bool is_row =
          (size_at < cells.size() && starts_with_digit(cells[size_at])) ||
          (columns.index[Role::id] ? !has_numbers || std::ranges::any_of(cells, is_number)
                                   : cells.size() == 1 && is_url(cells.front()));
      if (!is_row) {
        above = std::move(cells);
        above_line = sample[i].number;
        continue;
      }
      if (!columns.index[Role::id] && above.size() == cells.size() && !above.back().empty()) {
        traits_.header_line = above_line;
        if (std::ranges::any_of(above, is_number)) {
          throw BadLine{"the line is neither a header nor a request", excerpt(above.front())};
        }
        // Names that mean nothing to us are still a header, and may be in any order.
        vet_columns(find_columns(above, chosen), above, chosen);
      }
      return std::span(sample).subspan(i);
    }
    throw BadLine{"this is no known kind of log or trace",
                  fmt::format("{}; {}", excerpt(sample.front().text), kColumnsCure)};
  }

  static bool is_url(std::string_view cell) {
    return cell.starts_with('/') || contains(cell, "://");
  }

  void settle_without_header(std::span<const SampleLine> rows, const ChosenColumns& chosen) {
    splitter_.split(rows.front().text);
    width_ = splitter_.cells().size();
    columns_ = find_columns({}, chosen);
    if (chosen == ChosenColumns()) return guess_columns(rows);
    std::vector<std::string> numbers;
    while (numbers.size() < width_) numbers.push_back(std::to_string(numbers.size() + 1));
    ChosenColumns complete = chosen;
    if (complete[Role::size].empty()) complete[Role::size] = "none";
    vet_columns(columns_, numbers, complete);
  }

  // "id", "time id", or "time id size" followed by LRB's numeric features.
  void guess_columns(std::span<const SampleLine> rows) {
    const auto cells = splitter_.cells().first(splitter_.filled());
    const bool is_lrb = splitter_.delimiter() == ' ';
    const bool fits = cells.size() <= 2 || ((is_lrb || cells.size() == 3) &&
                                            std::ranges::all_of(cells.subspan(2), is_number));
    const std::size_t width = cells.size();
    if (!fits || (width > 1 && !starts_with_rising_times(rows))) {
      throw BadLine{"this is no known kind of log or trace",
                    fmt::format("{}; {}", excerpt(rows.front().text), kColumnsCure)};
    }
    columns_.index[Role::id] = width == 1 ? 0 : 1;
    if (width >= 2) columns_.index[Role::time] = 0;
    if (width >= 3) columns_.index[Role::size] = 2;
    if (width == 2 || (width == 3 && !is_lrb)) {
      traits_.assumption = fmt::format("Took the columns for {}; --columns chooses others",
                                       width == 2 ? "time and id" : "time, id and size");
    }
  }

  // Tells "time id" from "id size".
  bool starts_with_rising_times(std::span<const SampleLine> rows) {
    std::size_t falls = 0;
    double last = 0;
    for (const SampleLine& row : rows) {
      splitter_.split(row.text);
      const auto time =
          splitter_.filled() == 0 ? std::nullopt : to_number<double>(splitter_.cells().front());
      if (time && std::exchange(last, *time) > *time) ++falls;
    }
    return falls <= 1 + rows.size() / 4;
  }

  CellSplitter splitter_;
  Columns columns_;
  std::vector<std::string> header_;
  std::size_t width_ = 0;
  std::size_t least_width_ = 0;
};

}  // namespace

std::unique_ptr<Layout> table(const Sample& sample, const ReadOptions& options,
                              const std::string& file) {
  return std::make_unique<Table>(sample, options, file);
}

}  // namespace larder::trace
