//! Everything that the index remembers about one multihash, served or not.

use sqlx::PgConnection;

use crate::{ContextNumber, providers::Standing, window::PutEntry};

/// A context that has or had the multihash.
pub struct TracedContext {
    pub provider: String,
    pub publisher: String,
    pub context_id: Vec<u8>,
    pub is_live: bool,
    pub is_staged: bool,
    /// Absent if the provider has been purged.
    pub standing: Option<Standing>,
}

/// Up to `most` of the contexts with these numbers, live ones first.
pub async fn contexts(
    connection: &mut PgConnection,
    numbers: &[ContextNumber],
    most: usize,
) -> sqlx::Result<Vec<TracedContext>> {
    let read = sqlx::query_as!(
        TracedContext,
        r#"select provider, publisher, context_id, state = 'live' as "is_live!", state = 'staged' as "is_staged!",
            (select greatest(standing, (
                select standing from provider_publishers where provider = c.provider and publisher = c.publisher
            )) from providers where id = c.provider) as "standing: Standing"
        from contexts c where number = any($1) order by state <> 'live', number desc limit $2"#,
        numbers as _,
        most as i64,
    );
    read.fetch_all(connection).await
}

/// A signed PUT that has or had the multihash.
pub struct TracedPut {
    pub peer: String,
    pub is_in_force: bool,
    /// Unix milliseconds.
    pub expires_at: i64,
}

/// Up to `most` of these, the latest first, less those of purged peers and those that expired over a day ago.
pub async fn puts(connection: &mut PgConnection, entries: &[PutEntry], most: usize) -> sqlx::Result<Vec<TracedPut>> {
    let (peers, expiries): (Vec<_>, Vec<_>) = entries.iter().map(|put| (put.peer, put.expires_at)).unzip();
    let read = sqlx::query_as!(
        TracedPut,
        r#"select id as "peer!", expiry > unix_millis(now()) as "is_in_force!", expiry as "expires_at!"
        from unnest($1::bigint[], $2::bigint[]) as put (peer, expiry)
        cross join lateral (select id from put_peers where number = put.peer offset 0) p
        where expiry > least(unix_millis(now()), unix_millis(policy_now() - interval '1 day'))
        order by expiry desc limit $3"#,
        peers as _,
        &expiries,
        most as i64,
    );
    read.fetch_all(connection).await
}
