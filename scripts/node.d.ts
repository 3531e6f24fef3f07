// The parts of Node.js that our scripts use, for tsc. Debian's nodejs package holds the full types,
// but NodeSource's does not, and the two cannot be installed together.

declare const process: {
  argv: string[]
  env: Record<string, string | undefined>
  exit (code: number): never
}

declare module 'node:child_process' {
  interface Options { env?: Record<string, string | undefined>, stdio?: string[] }
  interface Child {
    exitCode: number | null
    signalCode: string | null
    kill (): boolean
    on (event: 'exit', listener: (code: number | null) => void): Child
  }
  function spawn (command: string, args: string[], options: Options): Child
  function execFile (command: string, args: string[], options: Options): Child
}

declare module 'node:fs' {
  function readFileSync (path: string, encoding: 'utf8'): string
  function writeFileSync (path: string, contents: string): void
}

declare module 'node:timers/promises' {
  function setTimeout (milliseconds: number): Promise<void>
}

declare module 'node:url' {
  function pathToFileURL (path: string): URL
}

declare module 'node:util' {
  import { execFile } from 'node:child_process'
  function promisify (call: typeof execFile):
    (...args: Parameters<typeof execFile>) => Promise<{ stdout: string }>
}
