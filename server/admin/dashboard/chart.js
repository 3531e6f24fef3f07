// A line chart, whose values the pointer or the arrow keys read out.
import { fill, html, svg } from './dom.js'
import { NONE } from './format.js'

/**
 * @typedef {object} Series
 * @property {string} name
 * @property {string} style Classes of style.css. With "ring" it is rings, and no line.
 * @property {number[]} values One for each x. NaN leaves a gap.
 * @property {boolean} [filled]
 * @property {boolean} [dotted] Each value gets a dot.
 * @property {number[]} [margins] Drawn as a band around the line.
 *
 * @typedef {{ at: number, label: string }} Tick
 *
 * @typedef {object} Plot
 * @property {number[]} xs Ascending.
 * @property {[number, number]} xRange
 * @property {(room: number) => Tick[]} xTicks Given how many labels fit.
 * @property {(x: number) => string} describeX
 * @property {Tick[]} yTicks From zero to the top.
 * @property {(y: number) => string} describeY
 * @property {Series[]} series
 * @property {{ name: string, style: string }[]} [legend] Where it is not the series.
 * @property {string} message Shown in place of the series, unless it is empty.
 *
 * @typedef {{ x: (value: number) => number, y: (value: number) => number }} Scales
 */

const MARGIN = { top: 8, right: 10, bottom: 22 }
const CHARACTER_WIDTH = 7
const LABEL_WIDTH = 72

/**
 * At most five round steps from zero, the last at or above `highest`.
 * @param {number} highest
 * @param {(value: number) => string} label
 * @param {number} unit Steps are round in this unit, such as 1024.
 * @returns {Tick[]}
 */
export function roundTicks (highest, label, unit = 1) {
  const least = highest / unit / 5
  const power = 10 ** Math.floor(Math.log10(least))
  const step = unit * power * ([1, 2, 2.5, 5].find(factor => factor * power >= least) ?? 10)
  return Array.from({ length: Math.ceil(highest / step - 1e-9) + 1 },
    (_, i) => ({ at: i * step, label: label(i * step) }))
}

/** @param {number[]} values */
function unbrokenRuns (values) {
  /** @type {number[][]} */
  const runs = [[]]
  values.forEach((value, i) => Number.isNaN(value) ? runs.push([]) : runs[runs.length - 1].push(i))
  return runs.filter(run => run.length > 0)
}

/** @type {(series: Series, plot: Plot, scales: Scales, cursor: number) => SVGElement} */
function drawSeries ({ style, values, filled, dotted, margins }, { xs, yTicks }, { x, y }, cursor) {
  const top = yTicks[yTicks.length - 1].at
  /** @type {(run: number[], value: (i: number) => number) => string} */
  const path = (run, value) => run.map(i =>
    `${x(xs[i]).toFixed(1)} ${y(Math.min(Math.max(value(i), 0), top)).toFixed(1)}`).join('L')
  const group = svg('g', { class: style })
  for (const run of unbrokenRuns(values)) {
    if (filled || margins) {
      const upper = path(run, i => values[i] + (margins?.[i] ?? 0))
      const lower = path([...run].reverse(), i => margins ? values[i] - margins[i] : 0)
      group.append(svg('path', { class: 'area', d: `M${upper}L${lower}Z` }))
    }
    group.append(svg('path', { class: 'line', d: `M${path(run, i => values[i])}` }))
    for (const i of run.filter(i => dotted || run.length === 1 || i === cursor)) {
      const r = style.includes('ring') ? 4.5 : dotted || i === cursor ? 3 : 1.8
      group.append(svg('circle', { cx: x(xs[i]), cy: y(values[i]), r }))
    }
  }
  return group
}

/** @type {(plot: Plot, scales: Scales, width: number) => SVGElement[]} */
function drawAxes ({ xRange, xTicks, yTicks }, { x, y }, width) {
  const [left, right] = xRange.map(x)
  return [
    ...yTicks.flatMap(({ at, label }) => [
      svg('line', { class: 'grid', x1: left, x2: right, y1: y(at), y2: y(at) }),
      svg('text', { class: 'y', x: left - 8, y: y(at) }, label)]),
    ...xTicks((right - left) / LABEL_WIDTH)
      .filter(({ at, label }) => x(at) + label.length * CHARACTER_WIDTH / 2 < width + MARGIN.right)
      .map(({ at, label }) => svg('text', { x: x(at), y: y(0) + 18 }, label))]
}

export class Chart {
  /** @param {HTMLElement} figure It holds a caption, and the chart is added. */
  constructor (figure) {
    /** @type {Plot | undefined} */
    this.plot = undefined
    /** The x that is read out, or NaN. */
    this.pointedAt = NaN
    this.legend = html('p', { class: 'legend', 'aria-hidden': 'true' })
    this.picture = svg('svg', { 'aria-hidden': 'true' })
    this.tip = html('div', { class: 'tip', 'aria-hidden': 'true', hidden: '' })
    this.spoken = html('p', { class: 'unseen', role: 'status' })
    this.area = html('div', {
      class: 'plot',
      tabindex: 0,
      role: 'application',
      'aria-roledescription': 'chart',
      'aria-label': `${figure.textContent}. The arrow keys read its values.`
    }, this.picture, this.tip)
    figure.append(this.legend, this.area, this.spoken)

    new ResizeObserver(() => this.draw()).observe(this.area)
    this.area.addEventListener('pointermove', event => this.follow(event))
    this.area.addEventListener('pointerdown', event => this.follow(event))
    this.area.addEventListener('pointerleave', () => this.pointAt(NaN))
    this.area.addEventListener('blur', () => this.pointAt(NaN))
    this.area.addEventListener('keydown', event => this.step(event))
  }

  /** @param {Plot} plot */
  show (plot) {
    this.plot = plot
    fill(this.legend, ...(plot.legend ?? plot.series).map(({ name, style }) =>
      html('span', { class: `key ${style}` }, name)))
    this.draw()
  }

  /** @type {(plot: Plot) => Scales} */
  scales ({ xRange: [from, to], yTicks }) {
    const left = 10 + CHARACTER_WIDTH * Math.max(...yTicks.map(({ label }) => label.length))
    const width = this.area.clientWidth - left - MARGIN.right
    const height = this.area.clientHeight - MARGIN.top - MARGIN.bottom
    return {
      x: value => left + width * (value - from) / (to - from),
      y: value => MARGIN.top + height * (1 - value / yTicks[yTicks.length - 1].at)
    }
  }

  /** The index of the x nearest to `pointedAt`, or -1. */
  cursor () {
    if (!this.plot || this.plot.message) return -1
    const distances = this.plot.xs.map(x => Math.abs(x - this.pointedAt))
    return distances.indexOf(Math.min(...distances))
  }

  draw () {
    const { plot, area: { clientWidth: width, clientHeight: height } } = this
    if (!plot || width === 0) return
    const scales = this.scales(plot)
    const cursor = this.cursor()
    const marks = drawAxes(plot, scales, width)
    this.tip.hidden = cursor < 0
    if (cursor >= 0) {
      const x = scales.x(plot.xs[cursor])
      marks.push(svg('line', { class: 'cursor', x1: x, x2: x, y1: MARGIN.top, y2: scales.y(0) }))
      this.showTip(plot, cursor, x)
    }
    if (plot.message) {
      const x = scales.x((plot.xRange[0] + plot.xRange[1]) / 2)
      marks.push(svg('text', { class: 'message', x, y: height / 2 - 3 }, plot.message))
    } else {
      marks.push(...plot.series.map(series => drawSeries(series, plot, scales, cursor)))
    }
    fill(this.picture, ...marks)
  }

  /** @type {(plot: Plot, index: number) => { name: string, style: string, text: string }[]} */
  readings ({ series, describeY }, index) {
    return series.flatMap(({ name, style, values, margins }) => {
      if (Number.isNaN(values[index])) return style.includes('ring') ? [] : [{ name, style, text: NONE }]
      const margin = margins?.[index] ? ` ± ${describeY(margins[index])}` : ''
      return [{ name, style, text: describeY(values[index]) + margin }]
    })
  }

  /** @type {(plot: Plot, index: number, x: number) => void} */
  showTip (plot, index, x) {
    fill(this.tip, html('p', {}, plot.describeX(plot.xs[index])),
      ...this.readings(plot, index).map(({ name, style, text }) =>
        html('div', {}, html('span', { class: `key ${style}` }, name), html('b', {}, text))))
    const width = this.tip.offsetWidth
    const left = x + 12 + width <= this.area.clientWidth ? x + 12 : x - 12 - width
    this.tip.style.left = `${Math.max(left, 0)}px`
  }

  /** @param {number} x */
  pointAt (x) {
    this.pointedAt = x
    this.draw()
  }

  /** @param {PointerEvent} event */
  follow (event) {
    if (!this.plot) return
    const [from, to] = this.plot.xRange
    const [left, right] = this.plot.xRange.map(this.scales(this.plot).x)
    const share = (event.clientX - this.area.getBoundingClientRect().left - left) / (right - left)
    this.pointAt(from + share * (to - from))
  }

  /** @param {KeyboardEvent} event */
  step (event) {
    if (!this.plot || event.altKey || event.ctrlKey || event.metaKey) return
    if (event.key === 'Escape') return this.pointAt(NaN)
    const { xs, message, describeX } = this.plot
    const last = xs.length - 1
    const now = this.cursor()
    /** @type {Record<string, number | undefined>} */
    const moves = { ArrowLeft: now < 0 ? last : now - 1, ArrowRight: now + 1, Home: 0, End: last }
    const move = moves[event.key]
    if (move === undefined) return
    event.preventDefault()
    if (message) return fill(this.spoken, message)
    const index = Math.min(Math.max(move, 0), last)
    this.pointAt(xs[index])
    const readings = this.readings(this.plot, index).map(({ name, text }) => `${name} ${text}`)
    fill(this.spoken, `${describeX(xs[index])}: ${readings.join(', ')}`)
  }
}
