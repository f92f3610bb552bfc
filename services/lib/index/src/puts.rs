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

/// What a record did to its peer's count of multihashes.
#[derive(sqlx::FromRow)]
pub struct Stored {
    pub added: i64,
    pub total: i64,
}

/// Stores one record. It never shortens an earlier record's life, and replaces addresses only with newer ones.
///
/// Rows are locked in the order of their multihashes, and then the peer's. A transaction that stores several records
/// can deadlock, and must be ready to be repeated.
pub async fn store(connection: &mut PgConnection, put: &Put<'_>) -> sqlx::Result<Stored> {
    // `xmax` is 0 in a row that was inserted rather than updated.
    let statement = "with written as (
            insert into put_records as r (multihash, peer, expires_at)
            select distinct multihash, $1, to_timestamp($5 / 1000.0) from unnest($3::bytea[]) as multihash order by 1
            on conflict (multihash, peer) do update set expires_at = excluded.expires_at
            where r.expires_at < excluded.expires_at
            returning xmax = 0 as is_new
        )
        insert into put_peers as p (id, addresses, signed_at, expires_at, forget_at, records)
        select $1, $2, to_timestamp($4 / 1000.0), to_timestamp($5 / 1000.0), to_timestamp($6 / 1000.0), count(*)
        from written where is_new
        on conflict (id) do update set
            addresses = case when excluded.signed_at > p.signed_at then excluded.addresses else p.addresses end,
            signed_at = greatest(p.signed_at, excluded.signed_at),
            expires_at = greatest(p.expires_at, excluded.expires_at),
            forget_at = greatest(p.forget_at, excluded.forget_at),
            records = p.records + excluded.records
        returning (select count(*) from written where is_new) as added, records as total";
    sqlx::query_as(statement)
        .bind(&put.peer)
        .bind(put.addresses)
        .bind(put.multihashes)
        .bind(put.signed_at)
        .bind(put.expires_at)
        .bind(put.forget_at)
        .fetch_one(connection)
        .await
}

/// Clears away some of what has expired, which lookups already ignore. Returns whether there is more.
///
/// A record is remembered for a day and its peer for a week, so that their absence can be explained.
pub async fn delete_expired(pool: &PgPool) -> sqlx::Result<bool> {
    let records = "with expired as (
            delete from put_records where ctid = any(array(
                select ctid from put_records where expires_at < now() order by expires_at limit $1 for update skip locked
            )) returning *
        ), counted as (
            update put_peers p set records = p.records - gone.records
            from (select peer, count(*) as records from expired group by peer) gone
            where p.id = gone.peer and p.id = any(array(select peer from expired))
        )
        insert into expired_puts select multihash, peer, expires_at from expired";
    let remembered = "delete from expired_puts where ctid = any(array(
        select ctid from expired_puts where expired_at < policy_now() - interval '1 day' limit $1 for update skip locked))";
    let peers = "delete from put_peers where ctid = any(array(
        select ctid from put_peers where forget_at < now() and expires_at < policy_now() - interval '7 days' and records = 0
        limit $1 for update skip locked))";
    for statement in [records, remembered, peers] {
        if sqlx::query(statement).bind(EXPIRED_AT_ONCE).execute(pool).await?.rows_affected() == EXPIRED_AT_ONCE as u64 {
            return Ok(true);
        }
    }
    Ok(false)
}
