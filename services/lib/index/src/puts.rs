//! Writes of signed provider records, and their expiry.

use sqlx::{PgExecutor, PgPool};

/// Rows deleted in one statement, so that expiry holds no lock for long.
const EXPIRED_AT_ONCE: i64 = 10_000;

/// A verified record. Times are Unix milliseconds.
#[derive(Clone)]
pub struct Put {
    pub peer: String,
    pub addresses: Vec<String>,
    /// At least one of them can be served.
    pub is_reachable: bool,
    pub multihashes: Vec<Vec<u8>>,
    pub signed_at: i64,
    pub expires_at: i64,
    /// When no record signed before this one can be valid any more.
    pub forget_at: i64,
}

/// What some records did to a peer's count of multihashes.
#[derive(sqlx::FromRow)]
pub struct Stored {
    pub peer: String,
    pub added: i64,
    pub total: i64,
}

/// Stores records in one statement, as if one by one. None shortens an earlier record's life, and addresses are
/// replaced only with newer ones. Those that can be served give way only to others that can.
///
/// Rows are locked in the order of their multihashes, and then of their peers. Expiry can still deadlock with this, so
/// the caller must be ready to repeat it.
pub async fn store(executor: impl PgExecutor<'_>, puts: &[Put]) -> sqlx::Result<Vec<Stored>> {
    // `xmax` is 0 in a row that was inserted rather than updated. Unions stand in for joins, which would be nested loops.
    let statement = "with written as (
            insert into put_records as r (multihash, peer, expires_at)
            select multihash, peer, to_timestamp(max(expires_at) / 1000.0)
            from unnest($8::bytea[], $9::text[], $10::bigint[]) as k (multihash, peer, expires_at)
            group by 1, 2 order by 1, 2
            on conflict (multihash, peer) do update set expires_at = excluded.expires_at
            where r.expires_at < excluded.expires_at
            returning peer, xmax = 0 as is_new
        ), added as (
            select peer, count(*) as records from written where is_new group by peer
        ), offered as (
            select peer, max(signed_at) as signed_at, max(expires_at) as expires_at, max(forget_at) as forget_at,
                max(signed_at) filter (where is_reachable) as reachable_at, sum(records) as records,
                (array_agg(place order by is_reachable desc nulls last, signed_at desc, place))[1] as newest
            from (
                select *, 0 as records from unnest($1::text[], $2::bigint[], $3::bigint[], $4::bigint[], $11::bool[])
                with ordinality as put (peer, signed_at, expires_at, forget_at, is_reachable, place)
                union all select peer, null, null, null, null, null, records from added
            ) as parts group by peer
        ), peers as (
            insert into put_peers as p (id, addresses, signed_at, expires_at, forget_at, records, addresses_signed_at)
            select peer, ($7::text[])[($5::int[])[newest]:($6::int[])[newest]], to_timestamp(signed_at / 1000.0),
                to_timestamp(expires_at / 1000.0), to_timestamp(forget_at / 1000.0), records,
                nullif(coalesce(to_timestamp(reachable_at / 1000.0), '-infinity'), to_timestamp(signed_at / 1000.0))
            from offered order by peer
            on conflict (id) do update set
                (addresses, addresses_signed_at) = (
                    select case when offered > stored or stored = '-infinity' and excluded.signed_at > p.signed_at
                            then excluded.addresses else p.addresses end,
                        nullif(greatest(offered, stored), greatest(p.signed_at, excluded.signed_at))
                    from coalesce(excluded.addresses_signed_at, excluded.signed_at) offered,
                        coalesce(p.addresses_signed_at, p.signed_at) stored
                ),
                signed_at = greatest(p.signed_at, excluded.signed_at),
                expires_at = greatest(p.expires_at, excluded.expires_at),
                forget_at = greatest(p.forget_at, excluded.forget_at),
                records = p.records + excluded.records
            returning id, records
        )
        select peer, max(added) as added, max(total) as total from (
            select peer, records as added, 0 as total from added union all select id, 0, records from peers
        ) as parts group by peer";
    let column = |field: fn(&Put) -> i64| Vec::from_iter(puts.iter().map(field));
    let (mut addresses, mut firsts, mut lasts) = (Vec::<&str>::new(), Vec::new(), Vec::new());
    for put in puts {
        firsts.push(addresses.len() as i32 + 1);
        addresses.extend(put.addresses.iter().map(String::as_str));
        lasts.push(addresses.len() as i32);
    }
    let keys = || puts.iter().flat_map(|put| put.multihashes.iter().map(move |multihash| (multihash.as_slice(), put)));
    sqlx::query_as(statement)
        .bind(Vec::from_iter(puts.iter().map(|put| put.peer.as_str())))
        .bind(column(|put| put.signed_at))
        .bind(column(|put| put.expires_at))
        .bind(column(|put| put.forget_at))
        .bind(firsts)
        .bind(lasts)
        .bind(addresses)
        .bind(Vec::from_iter(keys().map(|(multihash, _)| multihash)))
        .bind(Vec::from_iter(keys().map(|(_, put)| put.peer.as_str())))
        .bind(Vec::from_iter(keys().map(|(_, put)| put.expires_at)))
        .bind(Vec::from_iter(puts.iter().map(|put| put.is_reachable)))
        .fetch_all(executor)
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
