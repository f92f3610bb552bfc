// Command libipni-client publishes to a Waypost and reads from it through go-libipni alone.
// It exits with an error at the first answer that is not what the library's users expect.
//
//	libipni-client FIND_URL INGEST_URL
//	libipni-client read PEER_ID MULTIADDR
//	libipni-client gossip FIND_URL INGEST_URL ROUTER_MULTIADDR
package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"slices"
	"time"

	find "github.com/ipni/go-libipni/find/client"
	"github.com/ipni/go-libipni/find/model"
	ingest "github.com/ipni/go-libipni/ingest/client"
	"github.com/ipni/go-libipni/ingest/schema"
	"github.com/ipni/go-libipni/metadata"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multihash"
)

const (
	providerAddress = "/ip4/127.0.0.1/tcp/4001"
	mirrorAddress   = "/ip4/127.0.0.1/tcp/4002"
)

var (
	bitswap = must(new(metadata.Bitswap).MarshalBinary())
	gateway = must(new(metadata.IpfsGatewayHttp).MarshalBinary())
)

type router struct {
	*find.Client
	ingestURL string
}

func main() {
	ctx, cancel := context.WithTimeout(context.Background(), 80*time.Second)
	defer cancel()
	if len(os.Args) == 4 && os.Args[1] == "read" {
		readChain(ctx, os.Args[2], os.Args[3])
		return
	}
	if len(os.Args) == 5 && os.Args[1] == "gossip" {
		waypost := router{must(find.New(os.Args[2])), os.Args[3]}
		waypost.ingestsOverLibp2p(ctx, os.Args[4])
		waypost.relaysAnAnnounce(ctx, os.Args[4])
		fmt.Println("go-libipni is satisfied")
		return
	}
	expect(len(os.Args) == 3, "FIND_URL INGEST_URL, read or gossip", os.Args)
	waypost := router{must(find.New(os.Args[1])), os.Args[2]}

	for _, keyType := range crypto.KeyTypes {
		waypost.followsAChain(ctx, newKey(keyType))
		waypost.takesARegistration(ctx, newKey(keyType))
	}
	providers := must(waypost.ListProviders(ctx))
	expect(len(providers) >= 2*len(crypto.KeyTypes), "every provider to be listed", providers)
	stats := must(waypost.GetStats(ctx))
	expect(stats.EntriesCount > 0, "entries to be counted", stats)
	fmt.Println("go-libipni is satisfied")
}

func (r router) followsAChain(ctx context.Context, key crypto.PrivKey) {
	chain := startPublisher(key, r.ingestURL)
	defer chain.Close()
	id := chain.ID()
	log.Printf("publishing as %s, a %s key", id, key.Type())
	first, second, kept := sum(id, "first"), sum(id, "second"), sum(id, "kept")

	chain.publish(schema.Advertisement{ContextID: []byte("a"), Metadata: bitswap, Entries: chain.entries(first, second)})
	head := chain.publish(schema.Advertisement{ContextID: []byte("b"), Metadata: bitswap, Entries: chain.entries(kept)})
	check(chain.announceCBOR(ctx))
	for contextID, hashes := range map[string][]multihash.Multihash{"a": {first, second}, "b": {kept}} {
		for _, hash := range hashes {
			result := r.await(ctx, hash, "a provider", count(1))[0]
			expect(string(result.ContextID) == contextID && bytes.Equal(result.Metadata, bitswap), "the context", result)
			expect(isAt(*result.Provider, id, providerAddress), "the provider's address", result)
		}
	}
	info := must(r.GetProvider(ctx, id))
	expect(info.LastAdvertisement == head && info.Publisher.ID == id, "the last advertisement", info)

	chain.publish(schema.Advertisement{ContextID: []byte("a"), Metadata: gateway, Entries: schema.NoEntries})
	check(chain.announceJSON(ctx))
	r.await(ctx, first, "new metadata", func(results []model.ProviderResult) bool {
		return len(results) == 1 && bytes.Equal(results[0].Metadata, gateway)
	})

	mirrorKey := newKey(int(key.Type()))
	mirror := must(peer.IDFromPrivateKey(mirrorKey))
	extended := &schema.ExtendedProvider{Providers: []schema.Provider{
		{ID: id.String(), Addresses: []string{providerAddress}},
		{ID: mirror.String(), Addresses: []string{mirrorAddress}, Metadata: gateway},
	}}
	chain.keys[mirror.String()] = mirrorKey
	chain.publish(schema.Advertisement{Entries: schema.NoEntries, ExtendedProvider: extended})
	check(chain.announceCBOR(ctx))
	results := r.await(ctx, kept, "the extended provider", count(2))
	expect(slices.ContainsFunc(results, func(result model.ProviderResult) bool {
		return isAt(*result.Provider, mirror, mirrorAddress) && bytes.Equal(result.Metadata, gateway)
	}), "the extended provider's own address and metadata", results)
	info = must(r.GetProvider(ctx, id))
	expect(info.ExtendedProviders != nil && len(info.ExtendedProviders.Providers) == 2, "the extended list", info)

	head = chain.publish(schema.Advertisement{ContextID: []byte("a"), IsRm: true, Entries: schema.NoEntries})
	check(must(ingest.New(r.ingestURL)).Announce(ctx, &peer.AddrInfo{ID: id, Addrs: chain.Addrs()}, head))
	r.await(ctx, first, "the removal", count(0))
	r.await(ctx, kept, "the other context to stay", count(2))
}

func (r router) takesARegistration(ctx context.Context, key crypto.PrivKey) {
	id := must(peer.IDFromPrivateKey(key))
	check(must(ingest.New(r.ingestURL)).Register(ctx, id, key, []string{providerAddress}))
	info := must(r.GetProvider(ctx, id))
	expect(isAt(info.AddrInfo, id, providerAddress), "the registered address", info)
}

// await looks up hash until its results are as wanted.
func (r router) await(
	ctx context.Context, hash multihash.Multihash, what string, wanted func([]model.ProviderResult) bool,
) []model.ProviderResult {
	var results []model.ProviderResult
	for {
		response, err := r.Find(ctx, hash)
		expect(!errors.Is(err, context.DeadlineExceeded), what, results)
		results = nil
		for _, found := range must(response, err).MultihashResults {
			expect(bytes.Equal(found.Multihash, hash), "the multihash that was asked for", found)
			results = append(results, found.ProviderResults...)
		}
		if wanted(results) {
			return results
		}
		time.Sleep(50 * time.Millisecond)
	}
}

func count(n int) func([]model.ProviderResult) bool {
	return func(results []model.ProviderResult) bool { return len(results) == n }
}

func isAt(info peer.AddrInfo, id peer.ID, address string) bool {
	return info.ID == id && len(info.Addrs) == 1 && info.Addrs[0].String() == address
}

func newKey(keyType int) crypto.PrivKey {
	key, _, err := crypto.GenerateKeyPair(keyType, 2048)
	return must(key, err)
}

func sum(id peer.ID, label string) multihash.Multihash {
	return must(multihash.Sum([]byte(id.String()+label), multihash.SHA2_256, -1))
}

func expect(holds bool, what string, seen any) {
	if !holds {
		log.Panicf("expected %s, but saw %+v", what, seen)
	}
}

func check(err error) {
	expect(err == nil, "no error", err)
}

func must[T any](value T, err error) T {
	check(err)
	return value
}
