// Figures as people read them.

export const NONE = '–'

const whole = new Intl.NumberFormat('en', { maximumFractionDigits: 0 })
const threeDigits = new Intl.NumberFormat('en', { maximumSignificantDigits: 3 })

/** @param {number} value */
export const count = value => whole.format(value)

/** @param {number} value */
export const rounded = value => value >= 100 ? count(value) : threeDigits.format(value)

/** @type {(value: number, noun: string) => string} */
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? '' : 's'}`

/** @param {number} ratio NaN where there was nothing to divide by. */
export const percent = ratio => Number.isNaN(ratio) ? NONE : `${(100 * ratio).toFixed(1)}%`

/** @param {number} value */
export function bytes (value) {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB']
  let unit = 0
  while (value >= 1024 ** (unit + 1) && unit < units.length - 1) ++unit
  return `${rounded(value / 1024 ** unit)} ${units[unit]}`
}

/** @param {number} value */
export const byteRate = value => `${bytes(value)}/s`

/** @param {number} seconds */
export function duration (seconds) {
  if (seconds > 0 && seconds < 1e-6) return `${rounded(seconds * 1e9)} ns`
  if (seconds > 0 && seconds < 1e-3) return `${rounded(seconds * 1e6)} µs`
  if (seconds > 0 && seconds < 1) return `${rounded(seconds * 1e3)} ms`
  /** @type {[string, number][]} */
  const parts = [['d', seconds / 86400], ['h', seconds / 3600 % 24], ['min', seconds / 60 % 60],
    ['s', seconds % 60]]
  const first = parts.findIndex(([, amount]) => amount >= 1)
  if (first < 0) return '0 s'
  return parts.slice(first, first + 2).filter(([, amount]) => amount >= 1)
    .map(([unit, amount]) => `${Math.floor(amount)} ${unit}`).join(' ')
}

/**
 * In the reader's time zone.
 * @param {number} unixSeconds
 */
export const clock = (unixSeconds, withSeconds = true) =>
  new Date(unixSeconds * 1000).toTimeString().slice(0, withSeconds ? 8 : 5)

/** @param {string} text One of the node's messages, which start in lower case. */
export const sentence = text => `${text.charAt(0).toUpperCase()}${text.slice(1)}.`
