#pragma once

#include <map>
#include <string>

namespace larder::test {

// One scrape of /metrics.
class Samples {
 public:
  explicit Samples(const std::string& text);

  // By name and labels, as they are printed. Throws if there is no such series.
  double at(const std::string& series) const;
  // Over all labels.
  double total(const std::string& name) const;

 private:
  std::map<std::string, double> values_;
};

}  // namespace larder::test
