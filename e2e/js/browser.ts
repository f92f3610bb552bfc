// Has a page on another origin publish and resolve a name over /naming/v1, and prints as JSON what the page saw.
//
//   node browser.ts URL

import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { launch } from './chromium.ts'

// Runs in the page, with nothing but what a browser has.
async function publishAndResolve(router: string) {
  const keys = (await crypto.subtle.generateKey('Ed25519', false, ['sign'])) as CryptoKeyPair
  const hex = (bytes: ArrayBuffer) => Array.from(new Uint8Array(bytes), (byte) => byte.toString(16).padStart(2, '0')).join('')
  // In base16: CIDv1, libp2p-key, an identity multihash, and the start of an Ed25519 key's protobuf.
  const url = `${router}/naming/v1/records/f0172002408011220${hex(await crypto.subtle.exportKey('raw', keys.publicKey))}`
  const put = async (Sequence: number) => {
    const Validity = { EOL: { Timestamp: new Date(Date.now() + 3_600_000).toISOString() } }
    const Payload = { Value: '/ipfs/bafkqaaa', Sequence, Validity, ExtendedData: { from: 'a page' } }
    const digest = await crypto.subtle.digest('SHA-256', new TextEncoder().encode(JSON.stringify(Payload)))
    const Signature = `f${hex(await crypto.subtle.sign('Ed25519', keys.privateKey, digest))}`
    const body = JSON.stringify({ Signature, Payload })
    return fetch(url, { method: 'PUT', headers: { 'content-type': 'application/json' }, body })
  }

  const [miss, published, found, older] = [await fetch(url), await put(7), await fetch(url), await put(6)]
  const unchanged = await fetch(url, { headers: { 'if-none-match': found.headers.get('etag') ?? 'hidden' } })
  const { Value, ExtendedData } = (await found.json()).Payload
  const statuses = [miss, published, found, older, unchanged].map((response) => response.status)
  return { statuses, Value, ExtendedData, sequence: older.headers.get('ipns-sequence') }
}

const site = createServer((_, response) => response.setHeader('content-type', 'text/html').end('<title>A page</title>'))
await once(site.listen(0, '127.0.0.1'), 'listening')
const browser = await launch()
try {
  const page = await browser.newPage()
  await page.goto(`http://127.0.0.1:${(site.address() as AddressInfo).port}/`)
  console.log(JSON.stringify(await page.evaluate(publishAndResolve, process.argv[2])))
} finally {
  await browser.close()
  site.close()
}
