//! Reads about peers and providers, whatever they offer.

use sqlx::{PgConnection, PgExecutor};

/// A provider known from advertisements, a registration or a signed PUT. Times are Unix milliseconds.
#[derive(sqlx::FromRow)]
pub struct Provider {
    pub id: String,
    pub advertised_addresses: Option<Vec<String>>,
    /// Set while a signed PUT of this peer has not expired.
    pub put_addresses: Option<Vec<String>>,
    pub protocols: Option<Vec<String>>,
    pub last_advertisement: Option<Vec<u8>>,
    pub last_advertisement_at: Option<i64>,
    pub publisher: Option<String>,
    pub publisher_address: Option<String>,
    pub lag: Option<i64>,
    pub last_error: Option<String>,
    pub last_error_at: Option<i64>,
}

/// Up to `most` providers in the order of their IDs, starting at `from`.
pub async fn providers_from(connection: &mut PgConnection, from: &str, most: i64) -> sqlx::Result<Vec<Provider>> {
    let statement = "select known.id, p.addresses as advertised_addresses, put.addresses as put_addresses,
            p.protocols, p.last_advertisement,
            (extract(epoch from p.last_advertisement_at) * 1000)::bigint as last_advertisement_at,
            p.publisher, pub.working_address as publisher_address, pub.queued as lag, pub.last_error,
            (extract(epoch from pub.last_error_at) * 1000)::bigint as last_error_at
        from (
            (select id from providers where id >= $1 order by id limit $2)
            union (select id from put_peers where id >= $1 and expires_at > now() order by id limit $2)
            order by id limit $2
        ) known
        left join lateral (select * from providers where id = known.id offset 0) p on true
        left join lateral (select * from put_peers where id = known.id and expires_at > now() offset 0) put on true
        left join lateral (select * from publishers where id = p.publisher offset 0) pub on true
        order by known.id";
    sqlx::query_as(statement).bind(from).bind(most).fetch_all(connection).await
}

/// One provider.
pub async fn provider(connection: &mut PgConnection, id: &str) -> sqlx::Result<Option<Provider>> {
    Ok(providers_from(connection, id, 1).await?.pop().filter(|provider| provider.id == id))
}

/// The addresses and metadata under which up to `most` lists name `peer` as an extended provider.
pub async fn memberships(
    connection: &mut PgConnection,
    peer: &str,
    most: i64,
) -> sqlx::Result<Vec<(Vec<String>, Vec<u8>)>> {
    let statement = "select addresses, metadata from extended_members where peer = $1 limit $2";
    sqlx::query_as(statement).bind(peer).bind(most).fetch_all(connection).await
}

/// How many entries the index holds. Past 100,000 signed PUTs their share is Postgres's estimate.
pub async fn entry_count(database: impl PgExecutor<'_>) -> sqlx::Result<i64> {
    let statement = "select (select coalesce(sum(entries), 0) from index_runs)::bigint
        + (select count(*) from index_recent)
        + (select case when count(*) < 100000 then count(*)
                else greatest(count(*), (select reltuples::bigint from pg_class where oid = 'put_records'::regclass)) end
            from (select from put_records where expires_at > now() limit 100000) unexpired)";
    sqlx::query_scalar(statement).fetch_one(database).await
}
