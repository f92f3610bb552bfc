//! Reads about peers and providers, whatever they offer.

use sqlx::{PgConnection, PgExecutor};

use crate::providers::Standing;

/// A provider known from advertisements, a registration or a signed PUT. Times are Unix milliseconds.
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
    let read = sqlx::query_as!(
        Provider,
        r#"select known.id as "id!", p.addresses as "advertised_addresses?", put.addresses as "put_addresses?",
            p.standing as "standing?: Standing", p.entries as "advertised_entries?", put.records as "put_records?",
            p.protocols as "protocols?", p.last_advertisement,
            unix_millis(p.last_advertisement_at) as last_advertisement_at,
            p.publisher, pub.working_address as publisher_address, pub.queued as "lag?", pub.last_error,
            unix_millis(pub.last_error_at) as last_error_at
        from (
            (select id from providers where id >= $1 order by id limit $2)
            union (select id from put_peers where id >= $1 and expires_at > now() order by id limit $2)
            order by id limit $2
        ) known
        left join lateral (select * from providers where id = known.id offset 0) p on true
        left join lateral (select * from put_peers where id = known.id and expires_at > now() offset 0) put on true
        left join lateral (select * from publishers where id = p.publisher offset 0) pub on true
        order by known.id"#,
        from,
        most,
    );
    read.fetch_all(connection).await
}

/// One provider.
pub async fn provider(connection: &mut PgConnection, id: &str) -> sqlx::Result<Option<Provider>> {
    Ok(providers_from(connection, id, 1).await?.pop().filter(|provider| provider.id == id))
}

/// When a peer's last signed PUT expires or expired, in Unix milliseconds, if that is remembered.
pub async fn put_expiry(connection: &mut PgConnection, peer: &str) -> sqlx::Result<Option<i64>> {
    let expiry =
        sqlx::query_scalar!(r#"select unix_millis(expires_at) as "expiry!" from put_peers where id = $1"#, peer);
    expiry.fetch_optional(connection).await
}

/// How a provider's list names a peer as an extended provider.
pub struct Membership {
    pub provider: String,
    pub addresses: Vec<String>,
    pub metadata: Vec<u8>,
}

/// Up to `most` of a peer's memberships in the lists of providers in good standing.
pub async fn memberships(connection: &mut PgConnection, peer: &str, most: i64) -> sqlx::Result<Vec<Membership>> {
    let read = sqlx::query_as!(
        Membership,
        "select provider, addresses, metadata from extended_members m
        where peer = $1 and cardinality(addresses) > 0 and (
            select standing = 'served' and lists_epoch = (
                select epoch from extended_lists where provider = m.provider and context_id = m.context_id
            ) from providers where id = m.provider
        ) limit $2",
        peer,
        most,
    );
    read.fetch_all(connection).await
}

/// How many entries the index holds. Past 100,000 peers with signed PUTs, their share counts renewed keys twice.
pub async fn entry_count(database: impl PgExecutor<'_>) -> sqlx::Result<i64> {
    let count = sqlx::query_scalar!(
        r#"select (
            (select coalesce(sum(served_entries), 0) from segments where window_end is null)
            + (select coalesce(sum(length(keys)), 0) / 12 from index_tail where expires_at is null)
            + (select case when count(*) < 100000 then coalesce(sum(records), 0)
                    else greatest(sum(records), (select sum(served_entries) from segments where window_end > now())) end
                from (select records from put_peers where expires_at > now() limit 100000) unexpired)
        )::bigint as "entries!""#
    );
    count.fetch_one(database).await
}
