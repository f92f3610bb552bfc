// Starts the browser: $CHROMIUM, or else the Chromium on PATH.

import assert from 'node:assert/strict'
import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { type Browser, chromium } from 'playwright-core'

export function launch(): Promise<Browser> {
  const folders = (process.env.PATH ?? '').split(delimiter)
  const candidates = folders.flatMap((folder) => ['chromium', 'chromium-browser'].map((name) => join(folder, name)))
  const executablePath = process.env.CHROMIUM ?? candidates.find((path) => existsSync(path))
  assert(executablePath, 'Chromium is not on PATH; install it, or set CHROMIUM')
  return chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] })
}
