//! The rows that give context numbers their meaning. Callers hold the lock on the provider's row.

use std::collections::BTreeMap;

use sqlx::PgConnection;

/// A provider and one of its context IDs.
pub(crate) type ContextName = (String, Vec<u8>);

/// What several advertisements add up to for one context.
#[derive(Default)]
pub(crate) struct ContextChange {
    /// What was stored before is removed.
    pub(crate) remove_stored: bool,
    /// Afterwards the context exists, with this metadata.
    pub(crate) metadata: Option<Vec<u8>>,
    /// The slots whose entries it gains.
    pub(crate) slots: Vec<usize>,
}

/// Applies the changes, and returns each slot that gains entries with the number to store them under.
pub(crate) async fn apply(
    connection: &mut PgConnection,
    changes: &BTreeMap<ContextName, ContextChange>,
) -> sqlx::Result<Vec<(usize, i64)>> {
    let removed = changes.iter().filter(|(_, change)| change.remove_stored);
    let (providers, ids): (Vec<_>, Vec<_>) = removed.map(|((provider, id), _)| (provider, id)).unzip();
    if !ids.is_empty() {
        let statement = "update contexts set state = 'removed', metadata = '' where ctid = any(array(
            select c.ctid from unnest($1::text[], $2::bytea[]) as gone (provider, context_id) cross join lateral (
                select ctid from contexts
                where provider = gone.provider and context_id = gone.context_id and state = 'live' offset 0
            ) c
        ))";
        sqlx::query(statement).bind(providers).bind(ids).execute(&mut *connection).await?;
    }

    let kept = changes.iter().filter_map(|((provider, id), change)| {
        change.metadata.as_ref().map(|metadata| (provider, id, metadata, !change.slots.is_empty()))
    });
    let (providers, ids, metadata, gains): (Vec<_>, Vec<_>, Vec<_>, Vec<_>) = kept.collect();
    if ids.is_empty() {
        return Ok(Vec::new());
    }
    let statement = "with wanted as (
            select * from unnest($1::text[], $2::bytea[], $3::bytea[], $4::boolean[])
                as wanted (provider, context_id, metadata, gains_entries)
        ), stored as (
            select * from wanted w left join lateral (
                select ctid as location, number, part_of, metadata as old_metadata from contexts
                where provider = w.provider and context_id = w.context_id and state = 'live' offset 0
            ) c on true
        ), updated as (
            update contexts c set metadata = s.metadata from stored s
            where c.ctid = s.location and s.metadata <> s.old_metadata
        ), created as (
            insert into contexts (state, provider, context_id, metadata)
            select 'live', provider, context_id, metadata from stored where number is null and gains_entries
            returning provider, context_id, number
        )
        select provider, context_id, number from stored where number is not null and part_of is null
        union all select * from created";
    let numbered: Vec<(String, Vec<u8>, i64)> =
        sqlx::query_as(statement).bind(providers).bind(ids).bind(metadata).bind(gains).fetch_all(connection).await?;
    let slots = numbered.into_iter().flat_map(|(provider, id, number)| {
        changes.get(&(provider, id)).into_iter().flat_map(|change| &change.slots).map(move |&slot| (slot, number))
    });
    Ok(slots.collect())
}

/// Takes a number whose entries lookups ignore until [`make_live`].
pub(crate) async fn stage(connection: &mut PgConnection, provider: &str, context_id: &[u8]) -> sqlx::Result<i64> {
    let statement =
        "insert into contexts (state, provider, context_id, metadata) values ('staged', $1, $2, '') returning number";
    sqlx::query_scalar(statement).bind(provider).bind(context_id).fetch_one(connection).await
}

pub(crate) async fn make_live(connection: &mut PgConnection, staged: i64) -> sqlx::Result<()> {
    let statement = "update contexts c set state = 'live', part_of = (
            select number from contexts first where (first.provider, first.context_id) = (c.provider, c.context_id)
                and first.state = 'live' and first.part_of is null
        ) where number = $1 and state = 'staged'";
    sqlx::query(statement).bind(staged).execute(connection).await.map(drop)
}

pub(crate) async fn discard(connection: &mut PgConnection, staged: i64) -> sqlx::Result<()> {
    let statement = "update contexts set state = 'removed' where number = $1 and state = 'staged'";
    sqlx::query(statement).bind(staged).execute(connection).await.map(drop)
}
