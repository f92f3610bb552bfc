package main

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/ipni/go-libipni/announce"
	"github.com/ipni/go-libipni/announce/gossiptopic"
	"github.com/ipni/go-libipni/announce/message"
	"github.com/ipni/go-libipni/announce/p2psender"
	"github.com/ipni/go-libipni/dagsync/ipnisync"
	"github.com/ipni/go-libipni/ingest/schema"
	"github.com/libp2p/go-libp2p"
	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/ping"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	tls "github.com/libp2p/go-libp2p/p2p/security/tls"
	"github.com/multiformats/go-multihash"
)

const topicName = "/indexer/ingest/mainnet"

// ingestsOverLibp2p runs two publishers that have only the transport of address. The first joins the topic and
// announces for itself. It also announces for the second, which the router therefore has to dial.
func (r router) ingestsOverLibp2p(ctx context.Context, address string) {
	joined, dialled := startStreamPublisher(address), startStreamPublisher(address)
	sender := must(p2psender.New(nil, "", p2psender.WithTopic(join(ctx, joined.host, address))))

	for _, chain := range []streamPublisher{joined, dialled} {
		var hashes []multihash.Multihash
		for _, contextID := range []string{"a", "b", "c"} {
			entries := []multihash.Multihash{sum(chain.ID(), contextID+"1"), sum(chain.ID(), contextID+"2")}
			chain.publish(schema.Advertisement{ContextID: []byte(contextID), Metadata: bitswap, Entries: chain.entries(entries...)})
			hashes = append(hashes, entries...)
		}
		news := message.Message{Cid: chain.headCID()}
		news.SetAddrs(chain.host.Addrs())
		if chain.ID() != joined.ID() {
			news.OrigPeer = chain.ID().String()
		}
		check(sender.Send(ctx, news))
		for _, hash := range hashes {
			result := r.await(ctx, hash, "a provider", count(1))[0]
			expect(isAt(*result.Provider, chain.ID(), providerAddress), "the publisher as provider", result)
		}
	}
}

// relaysAnAnnounce announces over HTTP, and reads the topic as a Go indexer does.
func (r router) relaysAnAnnounce(ctx context.Context, address string) {
	subscriber := newHost(newKey(crypto.Ed25519), address)
	topic, _, err := gossiptopic.MakeTopic(subscriber, topicName)
	receiver := must(announce.NewReceiver(subscriber, "", announce.WithTopic(must(topic, err))))
	connect(ctx, subscriber, topic, address)

	chain := startPublisher(newKey(crypto.Ed25519), r.ingestURL)
	// The router learns of the subscription a moment after the subscriber learns of the router's.
	for round := 0; ; round++ {
		head := chain.publish(schema.Advertisement{ContextID: fmt.Append(nil, round), Metadata: bitswap, Entries: schema.NoEntries})
		check(chain.announceCBOR(ctx))
		soon, cancel := context.WithTimeout(ctx, time.Second)
		heard, err := receiver.Next(soon)
		cancel()
		if err == nil && heard.Cid == head {
			expect(heard.PeerID == chain.ID(), "the publisher, not the relay", heard)
			expect(len(heard.Addrs) == 1 && heard.Addrs[0].Equal(chain.Addrs()[0]), "the publisher's address", heard)
			return
		}
	}
}

type streamPublisher struct {
	*publisher
	host host.Host
}

func startStreamPublisher(routerAddress string) streamPublisher {
	key := newKey(crypto.Ed25519)
	own := newHost(key, routerAddress)
	return streamPublisher{newPublisher(key, ipnisync.WithStreamHost(own)), own}
}

// newHost listens on the transport of address. Over TCP it has only Noise, and over WebSocket only TLS.
func newHost(key crypto.PrivKey, address string) host.Host {
	listen, security := "/ip4/127.0.0.1/tcp/0", libp2p.Security(noise.ID, noise.New)
	if strings.Contains(address, "/ws/") {
		listen, security = listen+"/ws", libp2p.Security(tls.ID, tls.New)
	} else if strings.Contains(address, "/quic-v1/") {
		listen = "/ip4/127.0.0.1/udp/0/quic-v1"
	}
	return must(libp2p.New(libp2p.Identity(key), libp2p.ListenAddrStrings(listen), security, libp2p.DisableRelay()))
}

func join(ctx context.Context, own host.Host, address string) *pubsub.Topic {
	topic, _, err := gossiptopic.MakeTopic(own, topicName)
	connect(ctx, own, must(topic, err), address)
	return topic
}

// connect returns once the router has answered a ping and is known to be on the topic.
func connect(ctx context.Context, own host.Host, topic *pubsub.Topic, address string) {
	router := must(peer.AddrInfoFromString(address))
	check(own.Connect(ctx, *router))
	once, cancel := context.WithCancel(ctx)
	check((<-ping.Ping(once, own, router.ID)).Error)
	cancel()
	for len(topic.ListPeers()) == 0 {
		check(ctx.Err())
		time.Sleep(20 * time.Millisecond)
	}
}
