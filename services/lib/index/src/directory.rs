//! Reads about peers and providers, whatever they offer.

use sqlx::{PgConnection, PgExecutor};

use crate::providers::Standing;

/// A provider known from advertisements, a registration or a signed PUT. Times are Unix milliseconds.
#[derive(sqlx::FromRow)]
pub struct Provider {
    pub id: String,
    pub advertised_addresses: Option<Vec<String>>,
    /// Set while a signed PUT of this peer has not expired.
    pub put_addresses: Option<Vec<String>>,
    pub standing: Option<Standing>,
    pub advertised_entries: Option<i64>,
    pub put_records: Option<i64>,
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
            p.standing, p.entries as advertised_entries, put.records as put_records,
            p.protocols, p.last_advertisement,
            unix_millis(p.last_advertisement_at) as last_advertisement_at,
            p.publisher, pub.working_address as publisher_address, pub.queued as lag, pub.last_error,
            unix_millis(pub.last_error_at) as last_error_at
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

/// When a peer's last signed PUT expires or expired, in Unix milliseconds, if that is remembered.
pub async fn put_expiry(connection: &mut PgConnection, peer: &str) -> sqlx::Result<Option<i64>> {
    let statement = "select unix_millis(expires_at) from put_peers where id = $1";
    sqlx::query_scalar(statement).bind(peer).fetch_optional(connection).await
}

/// How a provider's list names a peer as an extended provider.
#[derive(sqlx::FromRow)]
pub struct Membership {
    pub provider: String,
    pub addresses: Vec<String>,
    pub metadata: Vec<u8>,
}

/// Up to `most` of a peer's memberships in the lists of providers in good standing.
pub async fn memberships(connection: &mut PgConnection, peer: &str, most: i64) -> sqlx::Result<Vec<Membership>> {
    let statement = "select provider, addresses, metadata from extended_members
        where peer = $1 and cardinality(addresses) > 0
            and (select standing = 'served' from providers where id = provider) limit $2";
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
