// Builds the page out of nodes. A string always becomes text, so no URL or header can be markup.

/** @typedef {Node | string} Child */
/** @typedef {Record<string, string | number>} Attributes */
/** @typedef {'good' | 'warn' | 'bad' | 'plain'} Tone */

/**
 * @template {Element} T
 * @param {T} element
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
function furnish (element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value))
  element.append(...children)
  return element
}

/** @type {(tag: string, attributes?: Attributes, ...children: Child[]) => HTMLElement} */
export const html = (tag, attributes = {}, ...children) =>
  furnish(document.createElement(tag), attributes, children)

/** @type {(tag: string, attributes?: Attributes, ...children: Child[]) => SVGElement} */
export const svg = (tag, attributes = {}, ...children) =>
  furnish(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children)

/** @param {string} id */
export function byId (id) {
  const element = document.getElementById(id)
  if (!element) throw new Error(`the page has no #${id}`)
  return element
}

/** @param {string} id */
export const inputById = id => /** @type {HTMLInputElement} */ (byId(id))

/** @param {string} id Of a group of radio buttons. */
export const chosen = id =>
  /** @type {HTMLInputElement} */ (byId(id).querySelector(':checked')).value

/**
 * Gives `parent` these children, and leaves alone what is the same as before. So a refresh keeps
 * the reader's selection, focus and scrolling, and a screen reader hears only what is new.
 * @param {Node} parent
 * @param {Child[]} children
 */
export function fill (parent, ...children) {
  const old = [...parent.childNodes]
  children.forEach((child, index) => {
    const next = typeof child === 'string' ? document.createTextNode(child) : child
    if (index >= old.length) parent.appendChild(next)
    else if (old[index].cloneNode().isEqualNode(next.cloneNode())) fill(old[index], ...next.childNodes)
    else old[index].replaceWith(next)
  })
  for (const surplus of old.slice(children.length)) surplus.remove()
}

/** @param {string} text */
export const code = text => html('code', {}, text)

/** @type {(tone: Tone, text: string) => HTMLElement} */
export const badge = (tone, text) => html('span', { class: `badge ${tone}` }, text)

/** @type {(tone: Tone, ...children: Child[]) => HTMLElement} */
export const notice = (tone, ...children) => html('p', { class: `notice ${tone}` }, ...children)

/** @param {string} text What stands where there is nothing to show. */
export const placeholder = text => html('p', { class: 'empty' }, text)

/** @type {(title: string, ...beside: Child[]) => HTMLElement} */
export const heading = (title, ...beside) =>
  html('div', { class: 'heading' }, html('h3', {}, title), ...beside)

/**
 * It only repeats a figure that stands beside it.
 * @param {number} share From 0 to 1.
 */
export function bar (share, tag = 'div') {
  const filled = html('div')
  filled.style.width = `${(100 * Math.min(share || 0, 1)).toFixed(1)}%`
  return html(tag, { class: 'bar', 'aria-hidden': 'true' }, filled)
}

/** @typedef {[name: string, value: Child, share?: number]} Fact */

/** @param {Fact[]} list */
export const facts = list => html('dl', { class: 'facts' }, ...list.flatMap(([name, value, share]) =>
  [html('dt', {}, name), html('dd', {}, value), ...share === undefined ? [] : [bar(share, 'dd')]]))

/** @typedef {{ title: string, numeric?: boolean }} Column */

/**
 * Each row's first cell names it.
 * @param {string} label
 * @param {Column[]} columns
 * @param {Child[][]} rows
 * @param {number} own The row that stands for this node.
 */
export function table (label, columns, rows, own = -1) {
  /** @type {(column: number) => Attributes} */
  const align = column => columns[column].numeric ? { class: 'number' } : {}
  const head = columns.map(({ title }, i) => html('th', { scope: 'col', ...align(i) }, title))
  const body = rows.map(([name, ...cells], index) =>
    html('tr', index === own ? { class: 'own' } : {}, html('th', { scope: 'row' }, name),
      ...cells.map((cell, i) => html('td', align(i + 1), cell))))
  return html('table', { 'aria-label': label },
    html('thead', {}, html('tr', {}, ...head)), html('tbody', {}, ...body))
}

/** @param {Child} content A table that may be long. */
export const scrolling = content => html('div', { class: 'scroll' }, content)

/**
 * @param {string} id
 * @param {string} title
 * @param {string} figure What follows its first space is a unit.
 * @param {string} note
 * @param {Tone} tone
 */
export function showTile (id, title, figure, note, tone = 'plain') {
  const [number, unit] = figure.split(/(?= )/)
  byId(id).className = tone
  fill(byId(id), html('dt', {}, title),
    html('dd', { class: 'figure' }, number, ...unit ? [html('small', {}, unit)] : []),
    html('dd', {}, note))
}

/**
 * Runs `act` for one submission at a time, and shows what it gives or why it failed.
 * @param {string} id Of a form, whose results go to ID-result.
 * @param {() => Promise<Child[]>} act
 */
export function onSubmit (id, act) {
  const form = byId(id)
  const result = byId(`${id}-result`)
  form.addEventListener('submit', async event => {
    event.preventDefault()
    if (form.hasAttribute('aria-busy')) return
    form.setAttribute('aria-busy', 'true')
    fill(result)
    const shown = await act().catch(error => [notice('bad', error.message)])
    form.removeAttribute('aria-busy')
    fill(result, ...shown)
  })
}
