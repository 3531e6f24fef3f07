#include "lab/trace/cells.hpp"

#include <map>

#include "lab/trace/numbers.hpp"
#include "lab/trace/text.hpp"

namespace larder::trace {
namespace {

// As in "10 /a 1,200": blanks or bars split each row, and commas stand only within numbers.
bool commas_are_in_numbers(std::span<const std::string_view> rows) {
  const auto explains_commas = [](std::string_view cell) {
    return !contains(cell, ",") || (is_digit(cell.back()) && plain_number(cell, '.'));
  };
  return std::ranges::any_of(std::string_view("| "), [&](char delimiter) {
    CellSplitter splitter(delimiter);
    return std::ranges::all_of(rows, [&](std::string_view row) {
      return splitter.split(row) == CellSplitter::Result::done && splitter.cells().size() > 1 &&
             std::ranges::all_of(splitter.cells(), explains_commas);
    });
  });
}

}  // namespace

void CellSplitter::skip_padding(std::string_view& line) const {
  while (!line.empty() && is_blank(line.front()) && (delimiter_ == ' ' || line[0] != delimiter_)) {
    line.remove_prefix(1);
  }
}

// False if the quote is not closed.
bool CellSplitter::take_quoted(std::string_view& line) {
  const std::size_t start = unquoted_.size();
  do {
    const std::size_t end = line.find('"', 1);
    if (end == std::string_view::npos) return false;
    unquoted_.append(line.substr(1, end - 1));
    line.remove_prefix(end + 1);
    if (line.starts_with('"')) unquoted_ += '"';
  } while (line.starts_with('"'));
  cells_.push_back(trim(std::string_view(unquoted_).substr(start)));
  return true;
}

CellSplitter::Result CellSplitter::split(std::string_view line, Quotes quotes) {
  cells_.clear();
  unquoted_.clear();
  // So that it never moves under the cells that point into it.
  if (unquoted_.capacity() < line.size()) unquoted_.reserve(line.size());
  const bool by_blanks = delimiter_ == ' ';
  while (true) {
    skip_padding(line);
    if (by_blanks && line.empty()) return Result::done;
    if (quotes == Quotes::enclose_cells && line.starts_with('"')) {
      if (!take_quoted(line)) return Result::open_quote;
      if (!by_blanks) skip_padding(line);
      const bool ends = line.empty() || (by_blanks ? is_blank(line[0]) : line[0] == delimiter_);
      if (!ends) return Result::stray_quote;
    } else if (by_blanks) {
      cells_.push_back(take_word(line));
    } else {
      const std::string_view cell = line.substr(0, line.find(delimiter_));
      cells_.push_back(trim(cell));
      line.remove_prefix(cell.size());
    }
    if (line.empty()) return Result::done;
    line.remove_prefix(1);
  }
}

std::size_t CellSplitter::filled() const {
  std::size_t count = cells_.size();
  while (count > 0 && cells_[count - 1].empty()) --count;
  return count;
}

char detect_delimiter(const Sample& sample) {
  std::vector<std::string_view> lines;
  for (const SampleLine& line : sample) {
    if (!is_remark(line.text)) lines.emplace_back(line.text);
  }
  // Titles are in the first half.
  const auto rows = std::span(lines).subspan(lines.size() / 2);
  char best = ' ';
  std::size_t best_score = 0;
  for (const char delimiter : {'\t', ';', ',', '|'}) {
    if (delimiter == ',' && commas_are_in_numbers(rows)) continue;
    CellSplitter splitter(delimiter);
    std::map<std::size_t, std::size_t> rows_by_width;
    std::size_t split_rows = 0;
    std::size_t score = 0;
    for (const std::string_view row : rows) {
      const bool splits = splitter.split(row) == CellSplitter::Result::done;
      if (!splits || splitter.cells().size() < 2) continue;
      ++split_rows;
      score = std::max(score, ++rows_by_width[splitter.cells().size()]);
    }
    if (split_rows * 2 < rows.size() || score <= best_score) continue;
    best = delimiter;
    best_score = score;
  }
  return best;
}

}  // namespace larder::trace
