// The purge form, on POST /purge.
import { ApiError, post } from './api.js'
import { badge, byId, chosen, code, fill, inputById, notice, onSubmit, scrolling, table } from './dom.js'
import { sentence } from './format.js'

/** @typedef {import('./answers').PurgeReceipt} PurgeReceipt */

/** @type {Record<string, { label: string, example: string, help: string, subject: string }>} */
const KINDS = {
  url: {
    label: 'URL',
    example: 'https://example.org/news',
    help: 'Every variant of one URL, for both http and https.',
    subject: 'the URL'
  },
  prefix: {
    label: 'Prefix',
    example: 'https://example.org/assets/',
    help: 'Every URL that starts with this, for both http and https.',
    subject: 'every URL that starts with'
  },
  tag: {
    label: 'Tag',
    example: 'article-17',
    help: 'Every object whose Surrogate-Key, Cache-Tag or Cache-Groups named it.',
    subject: 'every object tagged'
  }
}

function showKind () {
  const { label, example, help } = KINDS[chosen('purge-kinds')]
  fill(byId('purge-label'), label)
  fill(byId('purge-help'), help)
  inputById('purge-text').placeholder = example
}

/** @param {PurgeReceipt} receipt */
function whoConfirmed ({ confirmed = [], unreached = [] }) {
  const rows = [...unreached.map(name => [code(name), badge('bad', 'Not reached')]),
    ...confirmed.map(name => [code(name), badge('good', 'Confirmed')])]
  const columns = [{ title: 'Member' }, { title: 'Purge' }]
  return rows.length > 0 ? [scrolling(table('Who confirmed', columns, rows))] : []
}

async function purge () {
  const kind = chosen('purge-kinds')
  const { subject } = KINDS[kind]
  const text = inputById('purge-text').value.trim()
  const soft = inputById('purge-soft').checked
  // A prefix that is typed short can be a whole site.
  if (kind === 'prefix' && !soft && !confirm(`Purge ${subject} ${text}?`)) return []
  try {
    /** @type {PurgeReceipt} */
    const receipt = await post('purge', { [kind]: text, soft })
    const done = `${soft ? 'Marked as stale' : 'Purged'}: ${subject} `
    const warnings = (receipt.warnings ?? []).map(warning => notice('warn', sentence(warning)))
    const verdict = receipt.complete === false
      ? notice('warn', done, code(text), '. A member that was not reached may still serve it.')
      : warnings.length > 0
        ? notice('warn', done, code(text), '. That may not be what you meant.')
        : notice('good', done, code(text))
    return [verdict, ...warnings, ...whoConfirmed(receipt)]
  } catch (error) {
    if (!(error instanceof ApiError)) throw error
    const doubt = error.status === 0 ? ' The purge may or may not hold: send it again.' : ''
    return [notice('bad', error.message + doubt), ...whoConfirmed(error.body ?? {})]
  }
}

export function startPurgeForm () {
  byId('purge-kinds').addEventListener('change', showKind)
  // A browser restores the choice on Back without a change event.
  addEventListener('pageshow', showKind)
  showKind()
  onSubmit('purge', purge)
}
