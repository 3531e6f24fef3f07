// Calls to the node's admin API, and the token that they bear.
import { sentence } from './format.js'

const TOKEN_KEY = 'larder-admin-token'
const READ_TIMEOUT_MS = 10_000

/** @type {Storage | undefined} */
let storage
try {
  storage = sessionStorage
} catch {
  // A browser that blocks site data asks for the token again after each reload.
}
let token = storage?.getItem(TOKEN_KEY) ?? ''

export const hasToken = () => token !== ''

/** @param {string} value Empty to forget it. */
export function setToken (value) {
  token = value
  if (value) storage?.setItem(TOKEN_KEY, value)
  else storage?.removeItem(TOKEN_KEY)
}

export class ApiError extends Error {
  /**
   * @param {number} status 0 if there was no answer.
   * @param {string} message
   * @param {object} [body] The JSON of the answer.
   */
  constructor (status, message, body) {
    super(sentence(message))
    this.status = status
    this.body = body
  }
}

/** @returns {Record<string, string>} */
function credentials () {
  // fetch() throws on most characters beyond ASCII, and a slip of the keyboard is only a wrong token.
  const bytes = String.fromCharCode(...new TextEncoder().encode(token))
  return token ? { Authorization: `Bearer ${bytes}` } : {}
}

/**
 * @param {string} path Relative, so that the page also works under a proxy's prefix.
 * @param {RequestInit} request
 * @param {number} timeoutMs
 * @returns {Promise<any>} The answer's JSON.
 */
async function call (path, request, timeoutMs) {
  const abort = new AbortController()
  const timer = setTimeout(() => abort.abort(), timeoutMs)
  try {
    const response = await fetch(path, { ...request, headers: credentials(), signal: abort.signal })
      .catch(() => { throw new ApiError(0, 'the node did not answer') })
    const body = await response.json().catch(() => undefined)
    if (response.ok && body) return body
    throw new ApiError(response.status,
      body?.error ?? `the answer, with status ${response.status}, was not the node's JSON`, body)
  } finally {
    clearTimeout(timer)
  }
}

/** @param {string} path */
export const get = path => call(path, {}, READ_TIMEOUT_MS)

/**
 * It waits longer, since a cluster's purge waits for its slowest member.
 * @param {string} path
 * @param {object} body
 */
export const post = (path, body) => call(path, { method: 'POST', body: JSON.stringify(body) }, 120_000)
