//! From multihashes to the contexts and peers that offer them.

use sqlx::{PgConnection, Row};

use crate::{Key, Salt, entries::Entry, providers::Standing};

/// What the index holds for one multihash.
#[derive(Debug, Default)]
pub struct Matches {
    /// Ascending, without repeats. Some may be removed or staged: [`contexts`] leaves those out.
    pub contexts: Vec<i64>,
    /// Peers with a signed PUT that has not expired.
    pub put_peers: Vec<String>,
    /// A limit was reached, so there may be more of either.
    pub truncated: bool,
}

// One statement, so one snapshot: an entry that a merge is moving is seen in its old run or in its new one.
// The policy's version rides along as a place below 1, which spares each lookup a round trip to check its copy.
const PROBE: &str = "select k.place, found.entries, found.peer
    from unnest($1::bigint[], $2::bytea[], $3::bytea[]) with ordinality as k (position, tail, multihash, place)
    cross join lateral (
        select substring(page.entries from page.at for $4 * 16) as entries, null as peer
        from index_runs r cross join lateral (
            select entries, position(k.tail in entries) as at from index_pages
            where key_range = (k.position >> 48)::smallint and run = r.id and last_position >= k.position
            order by last_position limit 1
        ) page
        where k.position >= r.first_position and k.position < r.end_position and page.at > 0
        union all
        (select entry, null from index_recent where position = k.position limit $4)
        union all
        (select null, peer from put_records where multihash = k.multihash and (expires_at > now()) is true limit $5)
    ) found
    union all select -version, null, null from policy";

/// Probes every run for every multihash, reading up to `most_contexts` from each run and up to `most_peers`.
/// Also returns the current version of the policy.
pub async fn probe(
    connection: &mut PgConnection,
    salt: &Salt,
    multihashes: &[&[u8]],
    most_contexts: usize,
    most_peers: usize,
) -> sqlx::Result<(Vec<Matches>, i64)> {
    let keys: Vec<Key> = multihashes.iter().map(|multihash| salt.key(multihash)).collect();
    let (positions, tails): (Vec<_>, Vec<_>) = keys.iter().map(|key| (key.position(), key.tail())).unzip();
    let rows = sqlx::query(PROBE)
        .bind(positions)
        .bind(tails)
        .bind(multihashes)
        .bind(most_contexts as i32)
        .bind(most_peers as i32)
        .fetch_all(connection)
        .await?;

    let mut all: Vec<Matches> = keys.iter().map(|_| Matches::default()).collect();
    let mut policy_version = 0;
    for row in &rows {
        let place = match row.try_get::<i64, _>(0)? {
            place @ 1.. => place as usize - 1,
            negated => {
                policy_version = -negated;
                continue;
            }
        };
        let wanted = Entry::new(&keys[place], 0);
        let entries = Entry::decode(row.try_get::<Option<&[u8]>, _>(1)?.unwrap_or_default());
        all[place].contexts.extend(entries.take_while(|entry| entry.has_key_of(wanted)).map(Entry::context));
        all[place].put_peers.extend(row.try_get::<Option<String>, _>(2)?);
    }
    for matches in &mut all {
        matches.truncated = matches.contexts.len() >= most_contexts || matches.put_peers.len() >= most_peers;
        matches.contexts.sort_unstable();
        matches.contexts.dedup();
    }
    Ok((all, policy_version))
}

/// The next `most` peers, in order, with a signed PUT for `multihash`.
pub async fn put_peers_after(
    connection: &mut PgConnection,
    multihash: &[u8],
    after: &str,
    most: usize,
) -> sqlx::Result<Vec<String>> {
    let statement = "select peer from put_records where multihash = $1 and peer > $2 and (expires_at > now()) is true
        order by peer limit $3";
    sqlx::query_scalar(statement).bind(multihash).bind(after).bind(most as i64).fetch_all(connection).await
}

/// The addresses that each of these peers gave in its newest signed PUT.
pub async fn put_addresses(connection: &mut PgConnection, peers: &[&str]) -> sqlx::Result<Vec<(String, Vec<String>)>> {
    let statement = "select id, addresses from put_peers where id = any($1)";
    sqlx::query_as(statement).bind(peers).fetch_all(connection).await
}

/// A live context of a provider in good standing.
#[derive(sqlx::FromRow)]
pub struct Context {
    pub number: i64,
    /// The same for all the numbers of one context.
    pub identity: i64,
    pub provider: String,
    pub publisher: String,
    pub context_id: Vec<u8>,
    pub metadata: Vec<u8>,
    pub has_extended: bool,
    /// The provider's, on just one of its contexts in a reply: they can be far larger than the rest of the row.
    pub addresses: Option<Vec<String>>,
}

/// Those of the contexts that are live and whose providers are in good standing, in no order.
pub async fn contexts(connection: &mut PgConnection, numbers: &[i64]) -> sqlx::Result<Vec<Context>> {
    let statement = "select c.*, p.has_extended, case when c.is_first then p.addresses end as addresses
        from (
            select number, coalesce(part_of, number) as identity, provider, publisher, context_id, metadata,
                row_number() over (partition by provider) = 1 as is_first
            from contexts where number = any($1) and (state = 'live') is true
        ) c cross join lateral (select has_extended, addresses from providers where id = c.provider and standing = $2 offset 0) p";
    sqlx::query_as(statement).bind(numbers).bind(Standing::Served).fetch_all(connection).await
}
