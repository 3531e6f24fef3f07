// The cluster's members, from GET /cluster.
import { badge, byId, code, fill, heading, html, scrolling, table } from './dom.js'
import { counted, percent } from './format.js'

/** @typedef {import('./answers').Cluster} Cluster */

/** @type {(member: Cluster['members'][0], cluster: Cluster) => HTMLElement} */
function describeMember ({ name, owed_purges: owed }, { self, balancer }) {
  const notes = [name === self && 'this node', name === balancer && 'balancer',
    owed > 0 && `${counted(owed, 'purge')} to catch up on`].filter(Boolean)
  return html('span', {}, code(name), html('small', {}, notes.join(', ')))
}

/** @param {Cluster} cluster */
export function showCluster (cluster) {
  if (!cluster.enabled) {
    return fill(byId('cluster'), heading('Cluster', badge('plain', 'Single node')),
      html('p', {}, 'This is a single node. With a ', code('cluster'),
        ' section in their configuration, several act as one cache.'))
  }
  const up = cluster.members.filter(member => member.up)
  const down = cluster.members.filter(member => !member.up)
  const columns = [{ title: 'Member' }, { title: 'State' }, { title: 'Share of keys', numeric: true }]
  const rows = [...down, ...up].map(member => [describeMember(member, cluster),
    member.up ? badge('good', 'Up') : badge('bad', 'Down'), percent(member.share)])
  const source = cluster.membership === 'etcd' ? `etcd, ring ${cluster.ring_version}` : 'static list'
  fill(byId('cluster'), heading('Cluster', html('p', {}, `${up.length} of ${rows.length} up · ${source}`)),
    scrolling(table('Members', columns, rows)))
}

/** @param {Cluster} cluster */
export function clusterProblems ({ enabled, members, etcd, may_serve: mayServe, balancer_error: failure }) {
  if (!enabled) return []
  const problems = []
  const down = members.filter(member => !member.up).length
  if (down > 0) problems.push(`${counted(down, 'member')} of the cluster cannot be reached.`)
  if (etcd && !etcd.reachable) {
    problems.push(`etcd cannot be reached, so the ring cannot change${etcd.error && `: ${etcd.error}`}.`)
  }
  if (failure) problems.push(`Balancing fails: ${failure}.`)
  if (!mayServe) problems.push('This node may have missed purges, so it serves nothing from its store.')
  return problems
}
