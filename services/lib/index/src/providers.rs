//! Writes to what is known of a provider itself: its addresses, protocols, key and extended providers.

use std::collections::{BTreeMap, BTreeSet};

use sqlx::{PgConnection, PgExecutor};

use crate::{
    changes::Origin,
    extended::{self, ExtendedList},
};

/// Whether a provider's advertisements are served. It follows the availability of its publisher.
#[derive(Clone, Copy, Debug, PartialEq, Eq, sqlx::Type)]
#[sqlx(type_name = "standing", rename_all = "lowercase")]
pub enum Standing {
    Served,
    /// Not yet available for long enough.
    Probation,
    /// Out of reach for too long.
    Unreachable,
    /// Being deleted.
    Purging,
}

/// What several advertisements add up to for one provider.
#[derive(Default)]
pub struct ProviderChange {
    /// Replaces the stored list.
    pub addresses: Option<Vec<String>>,
    /// Added to the stored ones.
    pub protocols: BTreeSet<String>,
    /// A binary CID.
    pub last_advertisement: Option<Vec<u8>>,
    clear_extended: bool,
    pub(crate) extended: BTreeMap<Vec<u8>, ExtendedList>,
}

impl ProviderChange {
    /// Replaces the list for the same context. An empty list for the whole chain clears every list.
    pub fn set_extended(&mut self, list: ExtendedList) {
        if list.context_id.is_empty() && list.members.is_empty() {
            self.clear_extended = true;
            self.extended.clear();
        } else {
            self.extended.insert(list.context_id.clone(), list);
        }
    }
}

pub(crate) async fn apply(
    transaction: &mut PgConnection,
    provider: &str,
    origin: &Origin<'_>,
    change: &ProviderChange,
) -> sqlx::Result<()> {
    let statement = "insert into providers as p
            (id, publisher, addresses, protocols, last_advertisement, last_advertisement_at, has_extended, standing)
        values ($1, $2, coalesce($3, '{}'::text[]), $4, $5, case when $5::bytea is not null then now() end, $6, $8)
        on conflict (id) do update set
            publisher = $2,
            standing = case when p.standing = 'purging' then p.standing else $8 end,
            addresses = coalesce($3, p.addresses),
            protocols = array(select distinct unnest(p.protocols || $4) order by 1),
            last_advertisement = coalesce($5, p.last_advertisement),
            last_advertisement_at = coalesce(excluded.last_advertisement_at, p.last_advertisement_at),
            has_extended = $6 or (p.has_extended and not $7)";
    sqlx::query(statement)
        .bind(provider)
        .bind(origin.publisher)
        .bind(&change.addresses)
        .bind(Vec::from_iter(&change.protocols))
        .bind(&change.last_advertisement)
        .bind(!change.extended.is_empty())
        .bind(change.clear_extended)
        .bind(origin.standing)
        .execute(&mut *transaction)
        .await?;
    if change.clear_extended {
        extended::clear(transaction, provider).await?;
    }
    for list in change.extended.values() {
        extended::replace(transaction, provider, list).await?;
    }
    Ok(())
}

/// Sets the standing of the providers that `publisher` publishes for.
pub async fn set_standing(database: impl PgExecutor<'_>, publisher: &str, standing: Standing) -> sqlx::Result<()> {
    let statement = "update providers set standing = $2 where publisher = $1 and standing not in ($2, 'purging')";
    sqlx::query(statement).bind(publisher).bind(standing).execute(database).await.map(drop)
}

/// Hides a provider that is about to be purged, or with `false` shows what is left of it afterwards.
pub async fn set_purging(database: impl PgExecutor<'_>, peer: &str, is_purging: bool) -> sqlx::Result<()> {
    let statement = "update providers set standing = case when $2 then 'purging' else 'served' end::standing
        where (id = $1 or publisher = $1) and (standing = 'purging') <> $2";
    sqlx::query(statement).bind(peer).bind(is_purging).execute(database).await.map(drop)
}

/// How many multihashes a provider has advertised and not removed, counting repeats.
pub async fn entries(database: impl PgExecutor<'_>, provider: &str) -> sqlx::Result<i64> {
    let statement = "select entries from providers where id = $1";
    Ok(sqlx::query_scalar(statement).bind(provider).fetch_optional(database).await?.unwrap_or(0))
}

/// The addresses stored for a provider, as they were sent.
pub async fn addresses(database: impl PgExecutor<'_>, provider: &str) -> sqlx::Result<Vec<String>> {
    let statement = "select addresses from providers where id = $1";
    Ok(sqlx::query_scalar(statement).bind(provider).fetch_optional(database).await?.unwrap_or_default())
}

/// Sets a provider's addresses, unless a registration with the same or a higher sequence came before.
pub async fn register(
    database: impl PgExecutor<'_>,
    provider: &str,
    sequence: u64,
    addresses: &[String],
) -> sqlx::Result<()> {
    let statement = "insert into providers as p (id, addresses, registered_sequence) values ($1, $2, $3::text::numeric)
        on conflict (id) do update set addresses = $2, registered_sequence = excluded.registered_sequence
        where p.registered_sequence is null or p.registered_sequence < excluded.registered_sequence";
    sqlx::query(statement).bind(provider).bind(addresses).bind(sequence.to_string()).execute(database).await.map(drop)
}

/// Remembers a verified key that its peer ID does not contain.
pub async fn learn_key(database: impl PgExecutor<'_>, peer: &str, public_key: &[u8]) -> sqlx::Result<()> {
    let statement = "insert into peer_keys (peer, public_key) values ($1, $2) on conflict do nothing";
    sqlx::query(statement).bind(peer).bind(public_key).execute(database).await.map(drop)
}

/// The key that [`learn_key`] stored.
pub async fn learned_key(database: impl PgExecutor<'_>, peer: &str) -> sqlx::Result<Option<Vec<u8>>> {
    sqlx::query_scalar("select public_key from peer_keys where peer = $1").bind(peer).fetch_optional(database).await
}
