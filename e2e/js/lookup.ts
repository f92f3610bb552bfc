// Prints, as JSON, what Helia's routing client makes of one lookup.
//
//   node lookup.ts URL providers CID
//   node lookup.ts URL peers PEER_ID

import { delegatedRoutingV1HttpApiClient } from '@helia/delegated-routing-v1-http-api-client'
import { defaultLogger } from '@libp2p/logger'
import { peerIdFromCID, peerIdFromString } from '@libp2p/peer-id'
import { CID } from 'multiformats/cid'

const [url, route, key] = process.argv.slice(2)

const client = delegatedRoutingV1HttpApiClient({
  url,
  // The filters that Helia sets under Node.
  filterProtocols: ['unknown', 'transport-bitswap', 'transport-ipfs-gateway-http'],
  filterAddrs: ['https', 'tcp', 'webrtc', 'webrtc-direct', 'wss', 'tls']
})({ logger: defaultLogger() })

await client.start()
const records = route === 'peers' ? client.getPeers(peerIdFromString(key).toCID()) : client.getProviders(CID.parse(key))
const found = []
for await (const { ID, Addrs, Protocols } of records) {
  found.push({ id: peerIdFromCID(ID).toString(), addresses: Addrs.map(String), protocols: Protocols })
}
await client.stop()

console.log(JSON.stringify(found))
