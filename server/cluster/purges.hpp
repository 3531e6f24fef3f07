#pragma once

#include "server/cluster/commons.hpp"

// Purges, on this node and from it to the others. Each Purge here is normalised.
namespace larder::cluster {

// On this node alone, as is the next. `done` may be empty.
void purge_here(Commons& commons, const Link& link, const cache::Purge& purge,
                const Host::OnDurable& done);
void expire_here(Commons& commons, const Host::OnDurable& done);

// Whether all purges up to `position` hold here, after a short wait if need be.
net::Task<bool> catch_up(net::Loop& loop, Coordinator& coordinator, Position position);
// False if the store has no room for the marks of these. The peer then keeps them, and tries again.
bool has_room_for(Commons& commons, const Notice& notice);
// Carries out what a peer sent. With `durably`, false if that is not on disk.
net::Task<bool> take_notice(net::Loop& loop, Commons& commons, ViewPtr view, const Notice& notice,
                            bool durably);

net::Task<cache::PurgeResult> purge_everywhere(origin::Pool& pool, Commons& commons, ViewPtr view,
                                               cache::Purge purge);
// For what an unsafe request to `key` has made out of date. It is neither logged nor awaited on
// disk.
net::Task<> invalidate_everywhere(origin::Pool& pool, Commons& commons, ViewPtr view,
                                  std::string key, std::vector<cache::Purge> purges);

}  // namespace larder::cluster
