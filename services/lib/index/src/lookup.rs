//! From multihashes to the contexts and peers that offer them.

mod by_address;
mod by_search;

use sqlx::PgConnection;

use crate::{Key, Salt, entries::Entry, outline::Outlines, providers::Standing};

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

impl Matches {
    /// Takes the contexts of the entries for `key` at the start of `entries`.
    fn add_entries(&mut self, key: &Key, entries: &[u8]) {
        let wanted = Entry::new(key, 0);
        self.contexts.extend(Entry::decode(entries).take_while(|entry| entry.has_key_of(wanted)).map(Entry::context));
    }
}

/// How much a probe need read of one multihash.
#[derive(Clone, Copy)]
pub struct Limits {
    /// From each run.
    pub contexts: usize,
    pub peers: usize,
}

/// The answer to a probe. The last two ride along, which spares a reader the round trips to check its copies.
#[derive(Default)]
pub struct Probed {
    /// For each multihash, in order.
    pub matches: Vec<Matches>,
    pub policy_version: i64,
    /// If two probes on one connection give the same, nothing was committed between them.
    pub state: String,
}

impl Probed {
    fn nothing(multihashes: usize) -> Self {
        Self { matches: (0..multihashes).map(|_| Matches::default()).collect(), ..Self::default() }
    }
}

/// On a standby a snapshot does not list the open transactions, so there it takes the log's position to show a commit.
macro_rules! state_of_database {
    () => {
        "concat(pg_current_snapshot(), ' ', pg_last_wal_replay_lsn())"
    };
}
use state_of_database;

/// Finds every multihash in the runs, the recent entries and the signed PUTs.
///
/// The answer is from one statement, and so one snapshot: an entry that a merge is moving is seen in its old run or in
/// its new one.
pub async fn probe(
    connection: &mut PgConnection,
    salt: &Salt,
    outlines: &Outlines,
    multihashes: &[&[u8]],
    limits: Limits,
) -> sqlx::Result<Probed> {
    let keys: Vec<Key> = multihashes.iter().map(|multihash| salt.key(multihash)).collect();
    let mut probed = match by_address::probe(connection, outlines, &keys, multihashes, limits).await? {
        Some(probed) => probed,
        None => by_search::probe(connection, outlines, &keys, multihashes, limits).await?,
    };
    for matches in &mut probed.matches {
        matches.truncated = matches.contexts.len() >= limits.contexts || matches.put_peers.len() >= limits.peers;
        matches.contexts.sort_unstable();
        matches.contexts.dedup();
    }
    Ok(probed)
}

/// Probes for one multihash without outlines.
pub async fn probe_one(
    connection: &mut PgConnection,
    salt: &Salt,
    multihash: &[u8],
    limits: Limits,
) -> sqlx::Result<Matches> {
    let mut probed = probe(connection, salt, &Outlines::default(), &[multihash], limits).await?;
    Ok(probed.matches.pop().unwrap_or_default())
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

/// Those of the contexts that are live and whose providers and publishers are in good standing, in no order.
pub async fn contexts(connection: &mut PgConnection, numbers: &[i64]) -> sqlx::Result<Vec<Context>> {
    let statement = "select c.*, p.has_extended, case when c.is_first then p.addresses end as addresses
        from (
            select number, coalesce(part_of, number) as identity, provider, publisher, context_id, metadata,
                row_number() over (partition by provider) = 1 as is_first
            from contexts c where number = any($1) and (state = 'live') is true and not exists (
                select from provider_publishers where provider = c.provider and publisher = c.publisher and standing <> $2 offset 0
            )
        ) c cross join lateral (select has_extended, addresses from providers where id = c.provider and standing = $2 offset 0) p";
    sqlx::query_as(statement).bind(numbers).bind(Standing::Served).fetch_all(connection).await
}
