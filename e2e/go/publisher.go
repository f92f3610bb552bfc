package main

import (
	"context"
	"io"
	"net/url"
	"sync"

	"github.com/ipfs/go-cid"
	"github.com/ipld/go-ipld-prime"
	cidlink "github.com/ipld/go-ipld-prime/linking/cid"
	"github.com/ipld/go-ipld-prime/storage/memstore"
	"github.com/ipni/go-libipni/announce"
	"github.com/ipni/go-libipni/announce/httpsender"
	"github.com/ipni/go-libipni/announce/message"
	"github.com/ipni/go-libipni/dagsync/ipnisync"
	"github.com/ipni/go-libipni/ingest/schema"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multihash"
)

// publisher keeps one chain and serves it with go-libipni's own server.
type publisher struct {
	*ipnisync.Publisher
	sender *httpsender.Sender
	links  ipld.LinkSystem
	// blocks guards the store, which the server reads while the chain grows.
	blocks sync.Mutex
	// keys holds the key of every peer that signs, by peer ID.
	keys map[string]crypto.PrivKey
	head ipld.Link
}

func startPublisher(key crypto.PrivKey, ingestURL string) *publisher {
	p := newPublisher(key, ipnisync.WithHTTPListenAddrs("http://127.0.0.1:0"))
	p.sender = must(httpsender.New([]*url.URL{must(url.Parse(ingestURL))}, p.ID()))
	return p
}

func newPublisher(key crypto.PrivKey, serving ipnisync.PubOption) *publisher {
	id := must(peer.IDFromPrivateKey(key))
	p := &publisher{links: cidlink.DefaultLinkSystem(), keys: map[string]crypto.PrivKey{id.String(): key}}
	store := new(memstore.Store)
	p.links.SetWriteStorage(store)
	p.links.StorageReadOpener = func(link ipld.LinkContext, block ipld.Link) (io.Reader, error) {
		p.blocks.Lock()
		defer p.blocks.Unlock()
		return store.GetStream(link.Ctx, block.Binary())
	}
	p.Publisher = must(ipnisync.NewPublisher(p.links, key, serving, ipnisync.WithHeadTopic(topicName)))
	return p
}

// entries stores one chunk for each multihash, so that the indexer has links to follow.
func (p *publisher) entries(hashes ...multihash.Multihash) ipld.Link {
	var next ipld.Link
	for _, hash := range hashes {
		next = p.store(must(schema.EntryChunk{Entries: []multihash.Multihash{hash}, Next: next}.ToNode()))
	}
	return next
}

// publish completes and signs ad, and makes it the head.
func (p *publisher) publish(ad schema.Advertisement) cid.Cid {
	ad.Provider, ad.Addresses, ad.PreviousID = p.ID().String(), []string{providerAddress}, p.head
	check(ad.SignWithExtendedProviders(p.keys[ad.Provider], func(id string) (crypto.PrivKey, error) {
		return p.keys[id], nil
	}))
	p.head = p.store(must(ad.ToNode()))
	p.SetRoot(p.headCID())
	return p.headCID()
}

func (p *publisher) announceCBOR(ctx context.Context) error {
	return announce.Send(ctx, p.headCID(), p.Addrs(), p.sender)
}

func (p *publisher) announceJSON(ctx context.Context) error {
	news := message.Message{Cid: p.headCID()}
	news.SetAddrs(p.Addrs())
	return p.sender.SendJson(ctx, news)
}

func (p *publisher) store(node ipld.Node) ipld.Link {
	p.blocks.Lock()
	defer p.blocks.Unlock()
	return must(p.links.Store(ipld.LinkContext{}, schema.Linkproto, node))
}

func (p *publisher) headCID() cid.Cid {
	return p.head.(cidlink.Link).Cid
}
