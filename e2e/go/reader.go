package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"

	"github.com/ipfs/go-cid"
	cidlink "github.com/ipld/go-ipld-prime/linking/cid"
	"github.com/ipld/go-ipld-prime/storage/memstore"
	selectors "github.com/ipld/go-ipld-prime/traversal/selector/parse"
	"github.com/ipni/go-libipni/dagsync/ipnisync"
	"github.com/ipni/go-libipni/ingest/schema"
	"github.com/libp2p/go-libp2p/core/peer"
)

// readChain fetches and verifies a chain as an indexer does, and prints what each advertisement holds, newest first.
func readChain(ctx context.Context, peerID, address string) {
	publisher := must(peer.AddrInfoFromString(address + "/p2p/" + peerID))
	links, store := cidlink.DefaultLinkSystem(), new(memstore.Store)
	links.SetReadStorage(store)
	links.SetWriteStorage(store)
	syncer := must(ipnisync.NewSync(links, nil).NewSyncer(*publisher))
	fetch := func(block cid.Cid) []byte {
		check(syncer.Sync(ctx, block, selectors.CommonSelector_MatchPoint))
		return must(store.Get(ctx, block.KeyString()))
	}

	var summary []string
	for next := must(syncer.GetHead(ctx)); next.Defined(); {
		ad := must(schema.BytesToAdvertisement(next, fetch(next)))
		check(ad.Validate())
		expect(must(ad.VerifySignature()) == publisher.ID && ad.Provider == peerID, "the publisher's signature", ad)
		expect(len(ad.Addresses) == 1 && ad.Addresses[0] == address, "the publisher's address", ad)
		next = ad.PreviousCid()
		if ad.IsRm {
			summary = append(summary, "removal")
			continue
		}
		expect(bytes.Equal(ad.Metadata, gateway), "the metadata of a gateway", ad)
		entries := 0
		for link := ad.Entries; link != nil; {
			block := link.(cidlink.Link).Cid
			chunk := must(schema.BytesToEntryChunk(block, fetch(block)))
			entries, link = entries+len(chunk.Entries), chunk.Next
		}
		summary = append(summary, fmt.Sprintf("%d entries", entries))
	}
	check(json.NewEncoder(os.Stdout).Encode(summary))
}
