// Command boxo-client publishes IPNS records to a Waypost and reads them back through boxo alone.
// It exits with an error at the first answer that is not what the library's users expect.
//
//	boxo-client URL
package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/ipfs/boxo/ipns"
	"github.com/ipfs/boxo/path"
	"github.com/ipfs/boxo/routing/http/client"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/routing"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: boxo-client URL")
	}
	waypost := must(client.New(os.Args[1]))
	for _, keyType := range crypto.KeyTypes {
		key, _, err := crypto.GenerateKeyPair(keyType, 2048)
		if err := roundTrip(context.Background(), waypost, must(key, err)); err != nil {
			log.Fatalf("with a %s key: %v", key.Type(), err)
		}
	}
	fmt.Printf("%d key types round-trip\n", len(crypto.KeyTypes))
}

func roundTrip(ctx context.Context, waypost *client.Client, key crypto.PrivKey) error {
	name := ipns.NameFromPeer(must(peer.IDFromPrivateKey(key)))
	if _, err := waypost.GetIPNS(ctx, name); !errors.Is(err, routing.ErrNotFound) {
		return fmt.Errorf("expected a miss, not %v", err)
	}
	target, expiry := must(path.NewPath("/ipfs/bafkqaaa")), time.Now().Add(time.Hour)
	for sequence, withV1 := range []bool{true, false} {
		sent := must(ipns.NewRecord(key, target, uint64(sequence), expiry, time.Minute, ipns.WithV1Compatibility(withV1)))
		if err := waypost.PutIPNS(ctx, name, sent); err != nil {
			return err
		}
		if !bytes.Equal(must(ipns.MarshalRecord(must(waypost.GetIPNS(ctx, name)))), must(ipns.MarshalRecord(sent))) {
			return fmt.Errorf("record %d came back changed", sequence)
		}
	}
	if waypost.PutIPNS(ctx, name, must(ipns.NewRecord(key, target, 0, expiry, time.Minute))) == nil {
		return errors.New("an older record was accepted")
	}
	return nil
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return value
}
