// The saving against LRU, the miss-ratio curve and other policies, from GET /advice.
import { Chart, roundTicks } from './chart.js'
import { bar, byId, fill, html, notice, placeholder, showTile, table } from './dom.js'
import { NONE, bytes, count, counted, percent, rounded, sentence } from './format.js'

/** @typedef {import('./answers').Advice} Advice */
/** @typedef {import('./chart.js').Series} Series */

const NO_TRAFFIC = 'No cacheable requests yet'

const curve = new Chart(byId('curve'))

/** @param {Advice} advice */
function showSaving ({ policy, overall }) {
  const saved = overall.bytes_saved_against_lru
  const lru = overall.policies.find(estimate => estimate.policy === 'lru')
  const title = saved < 0 ? 'Lost against LRU' : 'Saved against LRU'
  if (policy === 'lru') return showTile('saving', title, NONE, 'This node runs LRU')
  if (!lru || overall.requests === 0) return showTile('saving', title, NONE, NO_TRAFFIC)
  if (!overall.sufficient) {
    return showTile('saving', title, saved ? `≈${bytes(Math.abs(saved))}` : NONE,
      `Uncertain: ${overall.doubt}`)
  }
  const share = percent(Math.abs(saved) / (lru.byte_miss_ratio * overall.bytes) || 0)
  showTile('saving', title, bytes(Math.abs(saved)),
    `${share} ${saved < 0 ? 'more' : 'fewer'} origin bytes since the start`,
    saved < 0 ? 'warn' : saved > 0 ? 'good' : 'plain')
}

/** @param {Advice} advice */
function showCurve ({ capacity_bytes: capacity, recent }) {
  const { sizes } = recent
  const xs = sizes.map(({ scale }) => Math.log2(scale))
  /** @type {(field: 'miss_ratio' | 'byte_miss_ratio', name: string, style: string) => Series[]} */
  const seriesOf = (field, name, style) => [{
    name,
    style,
    values: sizes.map(estimate => estimate[field]),
    margins: sizes.map(estimate => estimate[`${field}_margin`]),
    dotted: true
  }, {
    name: `${name}, this node`,
    style: `${style} ring`,
    values: xs.map(x => x === 0 ? recent[field] : NaN)
  }]
  const series = [...seriesOf('miss_ratio', 'Requests', 'first'),
    ...seriesOf('byte_miss_ratio', 'Bytes', 'second')]
  const highest = Math.max(...series.flatMap(({ values }) => values).filter(value => value > 0), 0)
  const shadow = sizes.length > 0 ? ` (${sizes[0].policy})` : ''
  byId('curve').classList.toggle('doubtful', !recent.sufficient)
  curve.show({
    xs,
    xRange: [-2.25, 2.25],
    xTicks: room => xs.filter(x => room > 4.5 || x % 2 === 0)
      .map(x => ({ at: x, label: bytes(capacity * 2 ** x) })),
    describeX: x => `${bytes(capacity * 2 ** x)}, ${x ? `${2 ** x} times ` : ''}the present size`,
    yTicks: roundTicks(highest || 1, ratio => `${rounded(100 * ratio)}%`),
    describeY: percent,
    series,
    legend: [{ name: `Requests${shadow}`, style: 'first' },
      { name: `Bytes${shadow}`, style: 'second' }, { name: 'This node', style: 'ring' }],
    message: recent.requests > 0 ? '' : NO_TRAFFIC
  })
}

/** @type {(advice: Advice, objective: string) => void} */
function showPolicies ({ policy, recent }, objective) {
  if (recent.requests === 0) return fill(byId('policies'), placeholder(NO_TRAFFIC))
  const measure = objective === 'bytes' ? 'byte_miss_ratio' : 'miss_ratio'
  const own = {
    ...recent, policy: `${policy.split(':')[0]} (this node)`, miss_ratio_margin: 0, byte_miss_ratio_margin: 0
  }
  const ranked = [own, ...recent.policies].sort((a, b) => a[measure] - b[measure])
  const worst = ranked[ranked.length - 1][measure]
  /** @type {(ratio: number, margin: number) => HTMLElement} */
  const cell = (ratio, margin) => html('span', {},
    ...margin >= 0.0005 ? [html('small', {}, `±${(100 * margin).toFixed(1)} `)] : [], percent(ratio))
  const columns = [{ title: 'Policy' }, { title: objective === 'bytes' ? 'By bytes' : 'By requests' },
    { title: 'Bytes', numeric: true }, { title: 'Requests', numeric: true }]
  const rows = ranked.map(row => [row.policy, bar(row[measure] / worst),
    cell(row.byte_miss_ratio, row.byte_miss_ratio_margin), cell(row.miss_ratio, row.miss_ratio_margin)])
  fill(byId('policies'), table('Miss ratio by policy, lowest first', columns, rows, ranked.indexOf(own)))
}

/** @type {(advice: Advice, objective: string) => void} */
export function showAdvice (advice, objective) {
  const { requests, sampled_requests: sampled, sufficient, doubt } = advice.recent
  showSaving(advice)
  showCurve(advice)
  showPolicies(advice, objective)
  fill(byId('sample'), requests > 0
    ? `Simulated on ${count(sampled)} of the last ${counted(requests, 'cacheable request')}`
    : '')
  fill(byId('doubt'), ...sufficient || requests === 0
    ? []
    : [notice('warn', html('b', {}, 'These figures are uncertain. '), sentence(doubt))])
}
