// The store, the policy and its model, and the origins, from GET /status.
import { badge, byId, code, facts, fill, heading, html, placeholder, scrolling, table } from './dom.js'
import { bytes, count, counted, duration } from './format.js'
import { REASONS } from './reasons.js'

/** @typedef {import('./answers').Status} Status */
/** @typedef {import('./dom.js').Fact} Fact */

const MOST_REASONS = 4
const MOST_ORIGINS = 200

/** @param {Status['store']} store */
function showStore (store) {
  /** @type {(name: string, used: number, size: number) => Fact} */
  const level = (name, used, size) => [name, `${bytes(used)} of ${bytes(size)}`, used / size]
  fill(byId('store'),
    heading('Store', store.healthy ? badge('good', 'Healthy') : badge('bad', 'Disk failing')),
    facts([
      level('Disk', store.used_bytes, store.capacity_bytes),
      level('RAM', store.ram_used_bytes, store.ram_size_bytes),
      ['Objects', count(store.objects)],
      ['Evicted', count(store.evictions)],
      ['Written', `${bytes(store.written_bytes)}, by ${store.io}`],
      ['I/O errors', count(store.io_errors)],
      ['Checksum failures', count(store.checksum_failures)]]))
}

/** @param {Record<string, number>} gauges */
function modelBadge (gauges) {
  if (!('model_in_use' in gauges)) return badge('plain', 'Needs no model')
  if (gauges.model_in_use) return badge('good', 'Model in use')
  return gauges.model_failures ? badge('warn', 'No model') : badge('plain', 'Learning')
}

/** @type {(gauges: Record<string, number>) => Fact[]} */
function modelFacts (gauges) {
  if (!('model_in_use' in gauges)) return []
  const age = Math.floor(gauges.model_age_seconds)
  return [
    ['Model', gauges.model_in_use ? `trained ${duration(age)} ago` : 'none yet: a heuristic decides'],
    ['Models so far', count(gauges.model_swaps) + (gauges.training_active ? ', one in training' : '')],
    ['Failed models', count(gauges.model_failures)],
    ['CPU for training', duration(gauges.training_cpu_seconds)],
    ['Time to score', duration(gauges.inference_seconds)]]
}

/** @param {Status['policy']} policy */
function showPolicy ({ name, objective, memory_bytes: memory, gauges }) {
  fill(byId('policy'), heading('Policy', modelBadge(gauges)),
    facts([['Name', name], ['Objective', objective], ['Memory', bytes(memory)], ...modelFacts(gauges)]))
}

/** @param {Status['reasons']} reasons */
function showReasons (reasons) {
  const rows = reasons.filter(({ reason }) => REASONS.has(reason))
    .sort((a, b) => b.requests - a.requests).slice(0, MOST_REASONS)
    .map(({ reason, requests }) =>
      [html('span', {}, code(reason), html('small', {}, REASONS.get(reason) ?? '')), count(requests)])
  const title = 'Why responses were not stored'
  fill(byId('reasons'), heading(title), rows.length > 0
    ? table(title, [{ title: 'Commonest reasons' }, { title: 'Requests', numeric: true }], rows)
    : placeholder('Nothing has been kept out'))
}

/** @param {Status['origins']} origins */
function showOrigins (origins) {
  const out = origins.filter(origin => !origin.healthy)
  const rows = [...out, ...origins.filter(origin => origin.healthy)].slice(0, MOST_ORIGINS)
    .map(({ url, route, healthy, active_requests: active }) =>
      [html('span', {}, code(url), html('small', {}, `Route ${route}`)),
        healthy ? badge('good', 'In use') : badge('bad', 'Out'), count(active)])
  const columns = [{ title: 'Origin' }, { title: 'State' }, { title: 'Active', numeric: true }]
  const cut = rows.length < origins.length ? `; the first ${rows.length} are listed` : ''
  fill(byId('origins'),
    heading('Origins', html('p', {}, `${origins.length - out.length} of ${origins.length} in use${cut}`)),
    scrolling(table('Origins', columns, rows)))
}

/** @param {Status} status */
export function showNode (status) {
  fill(byId('identity'), [location.host, `version ${status.version}`,
    `up ${duration(Math.floor(status.uptime_seconds))}`,
    counted(status.open_connections, 'connection')]
    .map(part => part.replaceAll(' ', '\u00a0')).join(' · '))
  showStore(status.store)
  showPolicy(status.policy)
  showReasons(status.reasons)
  showOrigins(status.origins)
}

/** @param {Status} status */
export function nodeProblems ({ store, origins, last_reload_successful: reloaded }) {
  const problems = []
  const out = origins.filter(origin => !origin.healthy).length
  if (!store.healthy) problems.push('The disk is failing, so the node is a plain proxy for now.')
  if (out > 0) problems.push(`${counted(out, 'origin')} ${out === 1 ? 'is' : 'are'} out of use.`)
  if (!reloaded) problems.push('The latest reload was refused, so the old settings stay. The log says why.')
  return problems
}
