// Hit ratios and origin traffic over time, from GET /history.
import { Chart, roundTicks } from './chart.js'
import { byId, showTile } from './dom.js'
import { NONE, byteRate, bytes, clock, count, counted, percent, rounded } from './format.js'

/** @typedef {import('./answers').History} History */
/** @typedef {import('./answers').Point} Point */

const TICK_MINUTES = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720]

const ratioChart = new Chart(byId('ratio-chart'))
const trafficChart = new Chart(byId('traffic-chart'))

/** @param {History} history */
function timeAxis ({ time, span_seconds: span, points }) {
  const from = time - span
  /** @param {number} room */
  const xTicks = room => {
    const step = 60 * (TICK_MINUTES.find(minutes => span / 60 / minutes <= room) ?? 1440)
    const zone = 60 * new Date(time * 1000).getTimezoneOffset()
    const first = Math.ceil((from - zone) / step) * step + zone
    return Array.from({ length: Math.floor((time - first) / step) + 1 },
      (_, i) => ({ at: first + i * step, label: clock(first + i * step, false) }))
  }
  return {
    xs: points.map(point => point.time),
    xRange: /** @type {[number, number]} */ ([from, time]),
    xTicks,
    describeX: clock,
    message: points.some(point => point.requests + point.origin_requests > 0)
      ? ''
      : 'No requests in this time'
  }
}

/** @param {History} history */
function showRatios (history) {
  const { points } = history
  ratioChart.show({
    ...timeAxis(history),
    yTicks: [0, 25, 50, 75, 100].map(share => ({ at: share / 100, label: `${share}%` })),
    describeY: percent,
    series: [
      { name: 'Requests', style: 'first', values: points.map(p => p.hits / (p.hits + p.misses)) },
      {
        name: 'Bytes',
        style: 'second',
        values: points.map(p => p.hit_bytes / (p.hit_bytes + p.miss_bytes))
      }]
  })
}

/** @param {History} history */
function showByteRates (history) {
  const sent = history.points.map(point => point.bytes / point.seconds)
  const fetched = history.points.map(point => point.origin_bytes / point.seconds)
  const highest = Math.max(...sent, ...fetched, 4)
  trafficChart.show({
    ...timeAxis(history),
    yTicks: roundTicks(highest, value => value ? bytes(value) : '0',
      1024 ** Math.floor(Math.log2(highest) / 10)),
    describeY: byteRate,
    series: [
      { name: 'To clients', style: 'first', values: sent },
      { name: 'From origins', style: 'third', values: fetched, filled: true }]
  })
}

/** @param {Point[]} points */
function showTotals (points) {
  /** @param {keyof Point} field */
  const total = field => points.reduce((sum, point) => sum + point[field], 0)
  const seconds = total('seconds')
  const answered = total('hits') + total('misses')
  const sent = total('hit_bytes') + total('miss_bytes')
  const errors = total('server_errors')
  showTile('hit-ratio', 'Hit ratio', percent(total('hits') / answered),
    `of ${counted(answered, 'request')}`)
  showTile('byte-hit-ratio', 'Byte hit ratio', percent(total('hit_bytes') / sent),
    `of ${bytes(sent)}`)
  showTile('request-rate', 'Requests', seconds ? `${rounded(total('requests') / seconds)} /s` : NONE,
    `${errors ? count(errors) : 'none'} answered with 5xx`,
    errors > total('requests') / 100 ? 'warn' : 'plain')
  showTile('origin-rate', 'Origin traffic',
    seconds ? byteRate(total('origin_bytes') / seconds) : NONE,
    `${bytes(total('origin_bytes'))} in ${counted(total('origin_requests'), 'request')}`)
}

/** @param {History} history */
export function showTraffic (history) {
  showTotals(history.points)
  showRatios(history)
  showByteRates(history)
}
