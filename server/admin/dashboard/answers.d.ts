// What the admin API answers, as far as the page reads it: docs/admin.md and docs/advisor.md.

export interface Status {
  version: string
  phase: 'starting' | 'ready' | 'draining'
  uptime_seconds: number
  open_connections: number
  last_reload_successful: boolean
  store: {
    healthy: boolean
    io: string
    capacity_bytes: number
    used_bytes: number
    objects: number
    ram_size_bytes: number
    ram_used_bytes: number
    written_bytes: number
    evictions: number
    checksum_failures: number
    io_errors: number
  }
  policy: { name: string, objective: string, memory_bytes: number, gauges: Record<string, number> }
  origins: { route: string, url: string, healthy: boolean, active_requests: number }[]
  reasons: { reason: string, requests: number }[]
}

export interface Point {
  time: number
  seconds: number
  requests: number
  hits: number
  misses: number
  server_errors: number
  bytes: number
  hit_bytes: number
  miss_bytes: number
  origin_requests: number
  origin_bytes: number
}

export interface History {
  time: number
  span_seconds: number
  step_seconds: number
  points: Point[]
}

export interface Estimate {
  policy: string
  scale: number
  miss_ratio: number
  miss_ratio_margin: number
  byte_miss_ratio: number
  byte_miss_ratio_margin: number
}

export interface Findings {
  sufficient: boolean
  doubt: string
  requests: number
  bytes: number
  sampled_requests: number
  miss_ratio: number
  byte_miss_ratio: number
  bytes_saved_against_lru: number
  policies: Estimate[]
  sizes: Estimate[]
}

export interface Advice {
  policy: string
  capacity_bytes: number
  recent: Findings
  overall: Findings
}

export interface Variant {
  status: number
  bytes: number
  sliced: boolean
  fresh: boolean
  age_seconds: number
  lifetime_seconds: number
  tags: string[]
  headers: [string, string][]
}

export interface Inspection {
  key: string
  route: string
  stored: boolean
  not_stored_reason: string
  variants: Variant[]
}

export interface Cluster {
  enabled: boolean
  self: string
  membership: 'static' | 'etcd'
  ring_version: number
  may_serve: boolean
  members: { name: string, up: boolean, share: number, owed_purges: number }[]
  balancer?: string
  balancer_error?: string
  etcd?: { reachable: boolean, error: string }
}

export interface PurgeReceipt {
  confirmed?: string[]
  unreached?: string[]
  complete?: boolean
  warnings?: string[]
}
