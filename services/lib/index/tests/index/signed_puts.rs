//! Storing signed PUTs, and their expiry.

use waypost_index::puts::{self, Put};

use crate::Index;

#[tokio::test]
async fn expiry_deletes_only_what_has_expired_and_remembers_the_peer_for_longer() {
    let index = Index::new().await;
    let (past, future) = (1_000, 4_000_000_000_000);
    for (peer, expires_at, forget_at) in [("gone", past, past), ("expired", past, future), ("live", future, future)] {
        let put = Put {
            peer: peer.into(),
            addresses: vec![],
            is_reachable: false,
            multihashes: vec![vec![1]],
            signed_at: 0,
            expires_at,
            forget_at,
        };
        puts::store(&index.pool, &[put]).await.unwrap();
    }

    assert!(!puts::delete_expired(&index.pool).await.unwrap());

    let peers = |query| sqlx::query_scalar::<_, String>(query).fetch_all(&index.pool);
    assert_eq!(peers("select peer from put_records").await.unwrap(), ["live"]);
    assert_eq!(peers("select id from put_peers order by id").await.unwrap(), ["expired", "live"]);
}

#[tokio::test]
async fn records_stored_together_end_as_if_stored_one_by_one() {
    let put = |peer: &str, signed_at, expires_at, addresses: &[&str], keys: &[u8]| Put {
        peer: peer.into(),
        addresses: addresses.iter().map(|address| (*address).into()).collect(),
        is_reachable: addresses.iter().any(|address| *address != "wildcard"),
        multihashes: keys.iter().map(|key| vec![*key]).collect(),
        signed_at,
        expires_at,
        forget_at: expires_at,
    };
    let all = [
        put("a", 1, 9_000, &["old"], &[1, 2, 2]),
        put("b", 5, 2_000, &[], &[1]),
        put("a", 4, 1_000, &["wildcard"], &[1]),
        put("a", 3, 4_000, &["new", "er"], &[2, 3]),
        put("a", 3, 1_000, &["tie"], &[3]),
    ];
    let (together, apart) = (Index::new().await, Index::new().await);

    let mut stored = puts::store(&together.pool, &all).await.unwrap();
    for one in all.chunks(1) {
        puts::store(&apart.pool, one).await.unwrap();
    }

    stored.sort_by(|one, other| one.peer.cmp(&other.peer));
    assert_eq!(Vec::from_iter(stored.iter().map(|it| (&*it.peer, it.added, it.total))), [("a", 3, 3), ("b", 1, 1)]);
    let rows = "select p::text from put_peers p union all select r::text from put_records r order by 1";
    let rows = async |index: &Index| sqlx::query_scalar::<_, String>(rows).fetch_all(&index.pool).await.unwrap();
    assert_eq!(rows(&together).await, rows(&apart).await);
    assert!(rows(&together).await.iter().any(|row| row.starts_with("(a,\"{new,er}\"")));
}
