#pragma once

#include <optional>

#include "server/telemetry/advisor/sample.hpp"
#include "server/telemetry/report.hpp"

namespace larder::advisor {

// Unset if no policy and no size could have made the request a hit, or if it was served from
// slices, which have reports of their own.
std::optional<Request> from_report(const telemetry::RequestReport& report);
Request from_report(const telemetry::SliceReport& slice);

}  // namespace larder::advisor
