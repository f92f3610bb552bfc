// Command legs-publisher serves a chain as publishers did in 2022: an unsigned head, and graphsync.
// It announces the chain, prints its peer ID and every multihash in it, and serves until it is killed.
//
//	legs-publisher INGEST_URL
package main

import (
	"context"
	"fmt"
	"log"
	"net/url"
	"os"

	"github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/sync"
	"github.com/ipld/go-ipld-prime"
	cidlink "github.com/ipld/go-ipld-prime/linking/cid"
	"github.com/ipld/go-ipld-prime/storage/memstore"
	"github.com/ipni/go-libipni/announce"
	"github.com/ipni/go-libipni/announce/httpsender"
	"github.com/ipni/go-libipni/dagsync/dtsync"
	"github.com/ipni/go-libipni/ingest/schema"
	"github.com/ipni/go-libipni/metadata"
	"github.com/libp2p/go-libp2p"
	"github.com/multiformats/go-multihash"
)

const advertisements, chunks = 20, 3

func main() {
	host := must(libp2p.New(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"), libp2p.DisableRelay()))
	links, store := cidlink.DefaultLinkSystem(), new(memstore.Store)
	links.SetReadStorage(store)
	links.SetWriteStorage(store)
	keep := func(node ipld.Node, err error) ipld.Link {
		return must(links.Store(ipld.LinkContext{}, schema.Linkproto, must(node, err)))
	}

	var head ipld.Link
	for number := range advertisements {
		var entries ipld.Link
		for chunk := range chunks {
			hash := must(multihash.Sum(fmt.Append(nil, number, chunk), multihash.SHA2_256, -1))
			entries = keep(schema.EntryChunk{Entries: []multihash.Multihash{hash}, Next: entries}.ToNode())
			fmt.Println("multihash", hash.HexString())
		}
		ad := schema.Advertisement{
			PreviousID: head,
			Provider:   host.ID().String(),
			Addresses:  []string{host.Addrs()[0].String()},
			Entries:    entries,
			ContextID:  fmt.Append(nil, number),
			Metadata:   must(new(metadata.Bitswap).MarshalBinary()),
		}
		check(ad.Sign(host.Peerstore().PrivKey(host.ID())))
		head = keep(ad.ToNode())
	}

	transfers := sync.MutexWrap(datastore.NewMapDatastore())
	must(dtsync.NewPublisher(host, transfers, links, "/indexer/ingest/mainnet")).SetRoot(head.(cidlink.Link).Cid)
	sender := must(httpsender.New([]*url.URL{must(url.Parse(os.Args[1]))}, host.ID()))
	check(announce.Send(context.Background(), head.(cidlink.Link).Cid, host.Addrs(), sender))
	fmt.Println("serving as", host.ID())
	select {}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}
