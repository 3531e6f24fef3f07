#pragma once

#include "server/store/journal/flusher.hpp"
#include "server/store/purge/sweeper.hpp"

namespace larder::store {

// Brings a store that nobody else uses yet to what its journal says, and to the size in its
// options. Reads no object, unless a smaller size moves it or has no room for the marks. False if
// the disk fails.
bool recover(StoreState& state, Catalog& catalog, Journal& journal, Flusher& flusher,
             Sweeper& sweeper);

}  // namespace larder::store
