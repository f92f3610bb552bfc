// Prints what @helia/verified-fetch reads, with one router and no gateways.
//
//   node verified-fetch.ts ROUTER_URL ipfs://CID/PATH

import { createVerifiedFetch } from '@helia/verified-fetch'

const [router, link] = process.argv.slice(2)

const verifiedFetch = await createVerifiedFetch({ gateways: [], routers: [router], allowLocal: true, allowInsecure: true })
const response = await verifiedFetch(link)
const text = await response.text()
if (!response.ok) throw new Error(`${response.status}: ${text}`)
await verifiedFetch.stop()

// Its libp2p node leaves timers behind, which would keep Node running.
process.stdout.write(text, () => process.exit())
