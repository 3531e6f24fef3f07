// The cluster's members, from GET /cluster.
import { ApiError, get } from './api.js'
import { badge, byId, code, fill, heading, html, scrolling, table } from './dom.js'
import { counted, percent } from './format.js'

/** @typedef {import('./answers').Cluster} Cluster */

/** @returns {Promise<Cluster>} */
export const readCluster = () => get('cluster').catch(error => {
  if (error instanceof ApiError && error.status === 404) return { enabled: false }
  throw error
})

/** @param {Cluster} cluster */
export function showCluster (cluster) {
  if (!cluster.enabled) {
    return fill(byId('cluster'), heading('Cluster', badge('plain', 'Single node')),
      html('p', {}, 'This is a single node. With a ', code('cluster'),
        ' section in their configuration, several act as one cache.'))
  }
  const { self, members } = cluster
  const columns = [{ title: 'Member' }, { title: 'State' }, { title: 'Share of keys', numeric: true }]
  const rows = members.map(({ name, up, share }) => [
    html('span', {}, code(name), name === self ? ' (this node)' : ''),
    up ? badge('good', 'Up') : badge('bad', 'Down'), percent(share)])
  const summary = `${members.filter(member => member.up).length} of ${members.length} up`
  fill(byId('cluster'), heading('Cluster', html('p', {}, summary)),
    scrolling(table('Members', columns, rows)))
}

/** @param {Cluster} cluster */
export function clusterProblems (cluster) {
  const down = cluster.enabled ? cluster.members.filter(member => !member.up).length : 0
  return down > 0 ? [`${counted(down, 'member')} of the cluster cannot be reached.`] : []
}
