// Publishes js-ipns records through Helia's routing client, and checks that each comes back byte for byte.
//
//   node names.ts URL

import assert from 'node:assert/strict'
import { delegatedRoutingV1HttpApiClient } from '@helia/delegated-routing-v1-http-api-client'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { defaultLogger } from '@libp2p/logger'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { createIPNSRecord, marshalIPNSRecord } from 'ipns'

const HOUR = 3_600_000
const TARGET = '/ipfs/bafkqaaa'

const client = delegatedRoutingV1HttpApiClient({ url: process.argv[2] })({ logger: defaultLogger() })
await client.start()

let count = 0
// js-ipns writes ECDSA names and signatures in a way that no other implementation reads.
for (const key of [await generateKeyPair('Ed25519'), await generateKeyPair('secp256k1'), await generateKeyPair('RSA')]) {
  const name = peerIdFromPrivateKey(key).toCID()
  await assert.rejects(client.getIPNS(name), { name: 'NotFoundError' })
  const withV1 = await createIPNSRecord(key, TARGET, 1n, HOUR)
  const v2Only = await createIPNSRecord(key, TARGET, 2n ** 63n + 1n, HOUR, { v1Compatible: false })
  for (const record of [withV1, v2Only]) {
    const sent = Uint8Array.from(marshalIPNSRecord(record))
    await client.putIPNS(name, sent)
    assert.deepEqual(Uint8Array.from(await client.getIPNS(name)), sent)
    count++
  }
}
await client.stop()

console.log(`${count} records round-trip`)
