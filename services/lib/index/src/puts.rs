//! Writes of signed provider records, and their expiry.

use sqlx::{PgConnection, PgPool};

/// Rows deleted in one statement, so that expiry holds no lock for long.
const EXPIRED_AT_ONCE: i64 = 10_000;

/// A verified record. Times are Unix milliseconds.
pub struct Put<'a> {
    pub peer: String,
    pub addresses: &'a [String],
    pub multihashes: &'a [Vec<u8>],
    pub signed_at: i64,
    pub expires_at: i64,
    /// When no record signed before this one can be valid any more.
    pub forget_at: i64,
}

/// Stores one record. It never shortens an earlier record's life, and replaces addresses only with newer ones.
///
/// It locks the peer first, so a transaction that stores several must take them in the order of their peers.
pub async fn store(connection: &mut PgConnection, put: &Put<'_>) -> sqlx::Result<()> {
    let statement = "with peer as (
            insert into put_peers as p (id, addresses, signed_at, expires_at, forget_at)
            values ($1, $2, to_timestamp($4 / 1000.0), to_timestamp($5 / 1000.0), to_timestamp($6 / 1000.0))
            on conflict (id) do update set
                addresses = case when excluded.signed_at > p.signed_at then excluded.addresses else p.addresses end,
                signed_at = greatest(p.signed_at, excluded.signed_at),
                expires_at = greatest(p.expires_at, excluded.expires_at),
                forget_at = greatest(p.forget_at, excluded.forget_at)
            returning id
        )
        insert into put_records as r (multihash, peer, expires_at)
        select distinct multihash, peer.id, to_timestamp($5 / 1000.0) from peer, unnest($3::bytea[]) as multihash
        on conflict (multihash, peer) do update set expires_at = excluded.expires_at
        where r.expires_at < excluded.expires_at";
    sqlx::query(statement)
        .bind(&put.peer)
        .bind(put.addresses)
        .bind(put.multihashes)
        .bind(put.signed_at)
        .bind(put.expires_at)
        .bind(put.forget_at)
        .execute(connection)
        .await
        .map(drop)
}

/// Deletes some of what has expired, which lookups already ignore. Returns whether there is more.
pub async fn delete_expired(pool: &PgPool) -> sqlx::Result<bool> {
    let records = "delete from put_records where ctid = any(array(
        select ctid from put_records where expires_at < now() limit $1 for update skip locked))";
    let peers = "delete from put_peers where ctid = any(array(
        select ctid from put_peers where forget_at < now() limit $1 for update skip locked))";
    for statement in [records, peers] {
        if sqlx::query(statement).bind(EXPIRED_AT_ONCE).execute(pool).await?.rows_affected() == EXPIRED_AT_ONCE as u64 {
            return Ok(true);
        }
    }
    Ok(false)
}
