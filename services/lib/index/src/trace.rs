//! Everything that the index remembers about one multihash, served or not.

use sqlx::PgConnection;

use crate::providers::Standing;

/// A context that has or had the multihash.
#[derive(sqlx::FromRow)]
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
pub async fn contexts(connection: &mut PgConnection, numbers: &[i64], most: usize) -> sqlx::Result<Vec<TracedContext>> {
    let statement = "select provider, publisher, context_id, state = 'live' as is_live, state = 'staged' as is_staged,
            (select greatest(standing, (
                select standing from provider_publishers where provider = c.provider and publisher = c.publisher
            )) from providers where id = c.provider) as standing
        from contexts c where number = any($1) order by state <> 'live', number desc limit $2";
    sqlx::query_as(statement).bind(numbers).bind(most as i64).fetch_all(connection).await
}

/// Up to `most` peers that have or had a signed PUT for the multihash: whether it is in force, and when it expires or
/// expired, in Unix milliseconds.
pub async fn puts(
    connection: &mut PgConnection,
    multihash: &[u8],
    most: usize,
) -> sqlx::Result<Vec<(String, bool, i64)>> {
    let statement = "select peer, max(expires_at) > now(), unix_millis(max(expires_at)) from (
            (select peer, expires_at from put_records where multihash = $1 limit $2)
            union all (select peer, expired_at from expired_puts where multihash = $1 limit $2)
        ) known group by peer order by 3 desc limit $2";
    sqlx::query_as(statement).bind(multihash).bind(most as i64).fetch_all(connection).await
}
