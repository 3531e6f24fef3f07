// Started by ./run, inside a private network and a scratch directory. Runs the package's own origin
// and client against two nodes, and holds the results to the manual's table of misses.
import { execFile, spawn } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { pathToFileURL } from 'node:url'
import { promisify } from 'node:util'

/** @typedef {{ id: string, kind?: string, depends_on?: string[], browser_only?: boolean }} Test */
/** @typedef {Record<string, true | string[]>} Results */

const [build, manual] = process.argv.slice(2)
const suite = `${build}/conformance/node_modules/http-cache-tests`
const originPort = 8000
const nodes = [
  { setCookie: 'pass', port: 8080 },
  { setCookie: 'store', port: 8081 }
]

/** @param {string} file */
async function testsIn (file) {
  /** @type {{ default: { tests: Test[] } | { tests: Test[] }[] }} */
  const { default: groups } = await import(pathToFileURL(`${suite}/tests/${file}`).href)
  return [groups].flat().flatMap(group => group.tests).filter(test => !test.browser_only)
}

/**
 * @param {string} command
 * @param {string[]} args
 * @param {Record<string, string>} env
 * @param {string} url Answers once it is ready.
 */
async function start (command, args, env, url) {
  const child = spawn(command, args, {
    env: { ...process.env, ...env },
    stdio: ['ignore', 'ignore', 'inherit']
  })
  while (!await fetch(url).then(response => response.status < 500, () => false)) {
    if (child.exitCode !== null || child.signalCode !== null) throw new Error(`${command} ended`)
    await sleep(50)
  }
  return { child, ended: new Promise(resolve => child.on('exit', resolve)) }
}

/**
 * @param {{ setCookie: string, port: number }} settings
 * @returns {Promise<Results>}
 */
async function resultsOf ({ setCookie, port }) {
  const admin = `127.0.0.1:${port + 1000}`
  writeFileSync(`${port}.yaml`, JSON.stringify({
    listen: [`127.0.0.1:${port}`],
    admin: { address: admin },
    store: { path: `store-${port}`, size: '64MiB', ram: '32MiB' },
    routes: [{ origin: `http://127.0.0.1:${originPort}`, set_cookie: setCookie }]
  }))
  const node = await start(`${build}/larder`, ['serve', '--config', `${port}.yaml`], {},
    `http://${admin}/readyz`)
  const { stdout } = await promisify(execFile)('node', ['--no-warnings', `${suite}/cli.mjs`], {
    env: { ...process.env, npm_config_base: `http://127.0.0.1:${port}`, npm_package_config_id: '' }
  })
  node.child.kill()
  if (await node.ended !== 0) throw new Error('the node did not stop cleanly')
  writeFileSync(`${build}/conformance/results-${setCookie}.json`, stdout)
  return JSON.parse(stdout)
}

/**
 * The first cell of each row under "Misses" names tests. The second says with which setting.
 * @param {string} setCookie
 */
function documentedMisses (setCookie) {
  const rows = readFileSync(manual, 'utf8').split('### Misses')[1].split('\n#')[0].split('\n')
  return new Set(rows
    .map(row => row.split('|'))
    .filter(cells => cells.length > 3 && (setCookie === 'pass' || !cells[2].includes('default')))
    .flatMap(cells => [...cells[1].matchAll(/`(.+?)`/g)].map(match => match[1])))
}

const groups = {
  'RFC tests': await testsIn('index.mjs'),
  'Surrogate-Control tests': await testsIn('surrogate-control.mjs')
}
const tests = new Map(Object.values(groups).flat().map(test => [test.id, test]))
/** @param {Test} test */
const kindOf = test => test.kind ?? 'required'

/**
 * @param {string} setCookie
 * @param {Results} results
 * @returns {number} How many results differ from the manual.
 */
function report (setCookie, results) {
  // As the package counts: a test has not passed unless those that it depends on have.
  /** @type {(id: string) => boolean} */
  const passed = id => results[id] === true && (tests.get(id)?.depends_on ?? []).every(passed)
  for (const [name, group] of Object.entries(groups)) {
    const scores = ['required', 'optimal', 'check'].map(kind => {
      const ofKind = group.filter(test => kindOf(test) === kind)
      return `${ofKind.filter(test => passed(test.id)).length}/${ofKind.length} ${kind}`
    })
    console.log(`set_cookie: ${setCookie}, ${name}: ${scores.join(', ')}`)
  }
  const misses = documentedMisses(setCookie)
  const surprises = [...tests.values()]
    .filter(test => kindOf(test) !== 'check' && passed(test.id) === misses.has(test.id))
  for (const { id } of surprises) {
    const outcome = results[id] === true ? 'a test that it depends on failed' : results[id]
    console.log(`  ${id}: ${passed(id) ? 'passes, but the manual says otherwise' : outcome}`)
  }
  return surprises.length
}

await start('node', [`${suite}/server/server.mjs`],
  { npm_config_protocol: 'http', npm_config_port: `${originPort}`, npm_config_pidfile: 'origin.pid' },
  `http://127.0.0.1:${originPort}/`)
const results = await Promise.all(nodes.map(resultsOf))
const surprises = nodes.map((node, index) => report(node.setCookie, results[index]))
process.exit(surprises.some(count => count > 0) ? 1 : 0)
