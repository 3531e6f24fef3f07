// Uses what a browser asks of a node, and reports what it saw to the origin.
export {}

/** @type {(url: string, options?: RequestInit) => Promise<string>} */
const text = (url, options) => fetch(url, options).then(response => response.text())
/** @param {EventSource | WebSocket} source */
const firstMessage = source => new Promise((resolve, reject) => {
  source.onmessage = (/** @type {MessageEvent} */ event) => resolve(event.data)
  source.onerror = reject
})
/** @type {(_: unknown, index: number) => Promise<number>} */
const loadImage = (_, index) => new Promise((resolve, reject) => {
  const image = new Image()
  image.onload = () => resolve(image.width)
  image.onerror = reject
  image.src = `/image.svg?${index}`
})

const navigation = /** @type {PerformanceResourceTiming} */ (performance.getEntriesByType('navigation')[0])
/** @type {Record<string, unknown>} */
const seen = { protocol: navigation.nextHopProtocol }
try {
  // More at once than a connection has streams.
  seen.images = await Promise.all(Array.from({ length: 200 }, loadImage))
  await text('/words.txt', { cache: 'no-store' })
  // With no-store, the browser would also tell the node to revalidate.
  const again = await fetch('/words.txt', { cache: 'no-store', headers: { 'Cache-Control': 'x' } })
  seen.coding = again.headers.get('Content-Encoding')
  seen.words = await again.text()
  seen.range = await text('/words.txt', { headers: { Range: 'bytes=5-9' } })
  seen.echoed = (await text('/echo', { method: 'POST', body: 'x'.repeat(3e6) })).length
  seen.event = await firstMessage(new EventSource('/events'))
  seen.socket = await firstMessage(new WebSocket(`wss://${location.host}/socket`))
} catch (error) {
  seen.error = String(error)
}
document.cookie = 'a=1'
document.cookie = 'b=2'
await fetch('/report', { method: 'POST', body: JSON.stringify(seen) })
