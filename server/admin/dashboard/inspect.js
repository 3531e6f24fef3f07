// The URL inspector, on GET /inspect.
import { get } from './api.js'
import { badge, code, facts, html, inputById, notice, onSubmit, table } from './dom.js'
import { bytes, counted, duration } from './format.js'
import { REASONS } from './reasons.js'

/** @typedef {import('./answers').Inspection} Inspection */

/** @param {import('./answers').Variant} variant */
function describeVariant (variant) {
  const age = Math.floor(variant.age_seconds)
  const tags = variant.tags.map(tag => html('code', { class: 'tag' }, tag))
  const size = bytes(variant.bytes) + (variant.sliced ? ', in slices' : '')
  return html('div', { class: 'variant' },
    html('div', { class: 'heading' }, html('h4', {}, `Status ${variant.status} · ${size}`),
      variant.fresh ? badge('good', 'Fresh') : badge('warn', 'Stale')),
    facts([
      ['Age', `${duration(age)}, with a lifetime of ${duration(variant.lifetime_seconds)}`],
      ['Tags', tags.length > 0 ? html('span', {}, ...tags) : 'none']]),
    table('Stored headers', [{ title: 'Header' }, { title: 'Value' }],
      variant.headers.map(header => header.map(code))))
}

/** @param {Inspection} inspection */
function verdict ({ stored, variants, not_stored_reason: reason }) {
  if (stored) return notice('good', `Stored, in ${counted(variants.length, 'variant')}.`)
  if (!reason) return notice('plain', 'Not stored. It was not asked of this node, or has left the store.')
  return notice('warn', `Not stored. ${REASONS.get(reason) ?? 'The reason'} (`, code(reason), ').')
}

export function startInspector () {
  onSubmit('inspect', async () => {
    const url = inputById('inspect-url').value.trim()
    /** @type {Inspection} */
    const inspection = await get(`inspect?url=${encodeURIComponent(url)}`)
    return [verdict(inspection),
      facts([['Key', code(inspection.key)], ['Route', inspection.route || 'none matches']]),
      ...inspection.variants.map(describeVariant)]
  })
}
