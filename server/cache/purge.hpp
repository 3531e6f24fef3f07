#pragma once

#include "server/cache/control.hpp"
#include "server/cache/visit.hpp"

namespace larder::cache {

// Throws UserError if `text` is no absolute URL.
http::Url absolute_url(std::string_view text);

// With its URL spelled as keys are. Throws UserError if that is not absolute.
Purge normalised(const Site& site, Purge purge);
// A hard purge of one URL, in the same form.
Purge purge_of(const Site& site, const http::Url& url);

// Takes what those gave, and covers every variant, over http and https alike. `done` may be empty.
// The caller bounds the marks: see purge_admission.hpp.
void apply_purge(store::Store& store, const Purge& purge, const store::Store::OnPurged& done);
// The same for a node without peers, which ends when the purge is on disk.
net::Task<PurgeResult> purge_alone(net::Loop& loop, store::Store& store, Purge purge);

// Answers the PURGE method.
net::Task<> serve_purge(Visit& visit);

}  // namespace larder::cache
