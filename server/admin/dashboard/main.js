// Asks for the token if the node wants one, and keeps the page up to date.
import { showAdvice } from './advisor.js'
import { ApiError, get, hasToken, setToken } from './api.js'
import { clusterProblems, showCluster } from './cluster.js'
import { badge, byId, chosen, fill, inputById, notice, onSubmit } from './dom.js'
import { clock } from './format.js'
import { startInspector } from './inspect.js'
import { nodeProblems, showNode } from './node.js'
import { startPurgeForm } from './purge.js'
import { showTraffic } from './traffic.js'

/**
 * @typedef {[import('./answers').Status, import('./answers').History, import('./answers').Advice,
 *   import('./answers').Cluster]} Answers
 */

const REFRESH_MS = 2000
const PHASES = { starting: 'Starting', ready: 'Serving', draining: 'Draining' }

let timer = 0
let latestRound = 0
let paused = false
/** When the figures on the page were read, in Unix time. */
let readAt = 0

/** @type {(tone: import('./dom.js').Tone, phase: string, problems: HTMLElement[]) => void} */
function showState (tone, phase, problems) {
  fill(byId('phase'), badge(tone, phase))
  fill(byId('problems'), ...problems)
  document.title = `${tone === 'good' ? '' : `${phase} · `}Larder · ${location.host}`
}

/** @param {boolean} signedIn */
function showBoard (signedIn) {
  byId('board').hidden = byId('controls').hidden = byId('identity').hidden = !signedIn
  byId('sign-in').hidden = signedIn
  byId('sign-out').hidden = !hasToken()
}

/** @returns {Promise<Answers>} */
const readAll = () =>
  Promise.all([get('status'), get(`history?span=${chosen('spans')}`), get('advice'), get('cluster')])

/** @param {Answers} answers */
function showAll ([status, history, advice, cluster]) {
  readAt = Date.now() / 1000
  document.body.classList.remove('out-of-date')
  showBoard(true)
  showTraffic(history)
  showAdvice(advice, status.policy.objective)
  showNode(status)
  showCluster(cluster)
  const problems = [...nodeProblems(status), ...clusterProblems(cluster)]
  const tone = status.phase === 'ready' ? 'good' : 'warn'
  showState(paused ? 'plain' : tone, paused ? `Page paused at ${clock(readAt)}` : PHASES[status.phase],
    problems.map(problem => notice('warn', problem)))
}

function askForToken () {
  fill(byId('sign-in-result'), ...hasToken() ? [notice('bad', 'The node no longer accepts that token.')] : [])
  setToken('')
  showBoard(false)
  showState('plain', 'Locked', [])
  byId('token').focus()
}

/** @param {Error} error */
function showFailure (error) {
  document.body.classList.add('out-of-date')
  const age = readAt ? ` These figures are from ${clock(readAt)}.` : ''
  showState('bad', 'Unreachable', [notice('bad', `${error.message}${age} The page keeps trying.`)])
}

async function refresh () {
  clearTimeout(timer)
  const round = ++latestRound
  const answers = await readAll().catch(/** @param {Error} error */ error => error)
  if (round !== latestRound) return
  if (answers instanceof ApiError && answers.status === 401) return askForToken()
  const failed = answers instanceof Error
  if ((failed || !paused) && !document.hidden) timer = setTimeout(refresh, REFRESH_MS)
  if (failed) showFailure(answers)
  else showAll(answers)
}

onSubmit('sign-in', async () => {
  setToken(inputById('token').value.trim())
  try {
    await get('status')
  } catch (error) {
    setToken('')
    inputById('token').select()
    throw error
  }
  inputById('token').value = ''
  await refresh()
  byId('traffic-title').focus()
  return []
})
byId('sign-out').addEventListener('click', () => {
  setToken('')
  location.reload()
})
byId('pause').addEventListener('click', () => {
  paused = !paused
  fill(byId('pause'), paused ? 'Resume' : 'Pause')
  refresh()
})
byId('spans').addEventListener('change', refresh)
document.addEventListener('visibilitychange', () => {
  if (!document.hidden && !paused && byId('sign-in').hidden) refresh()
})
startInspector()
startPurgeForm()
refresh()
