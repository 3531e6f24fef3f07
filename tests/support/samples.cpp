#include "tests/support/samples.hpp"

#include <sstream>
#include <stdexcept>

namespace larder::test {

Samples::Samples(const std::string& text) {
  std::istringstream lines(text);
  for (std::string line; std::getline(lines, line);) {
    if (line.starts_with('#')) continue;
    const std::size_t space = line.rfind(' ');
    values_[line.substr(0, space)] = std::stod(line.substr(space));
  }
}

double Samples::at(const std::string& series) const {
  const auto found = values_.find(series);
  if (found == values_.end()) throw std::runtime_error("there is no series " + series);
  return found->second;
}

double Samples::total(const std::string& name) const {
  double sum = 0;
  for (const auto& [series, value] : values_) {
    if (series.substr(0, series.find('{')) == name) sum += value;
  }
  return sum;
}

}  // namespace larder::test
