//! The rows that give context numbers their meaning. Callers hold the lock on the provider's row.

use std::collections::BTreeMap;

use sqlx::PgConnection;

use crate::changes::{Adding, Origin};

/// A provider and one of its context IDs.
pub(crate) type ContextName = (String, Vec<u8>);

/// What several advertisements add up to for one context.
#[derive(Default)]
pub(crate) struct ContextChange {
    /// What was stored before is removed.
    pub(crate) remove_stored: bool,
    /// Afterwards the context exists, with this metadata.
    pub(crate) metadata: Option<Vec<u8>>,
    /// The slots whose entries it gains, and how many those are.
    pub(crate) slots: Vec<usize>,
    pub(crate) entries: i64,
    /// In the chain, of the first advertisement that brought some.
    pub(crate) position: Option<i64>,
}

/// Applies the changes, and returns each slot that gains entries with the number to store them under.
pub(crate) async fn apply(
    connection: &mut PgConnection,
    origin: &Origin<'_>,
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
        change.metadata.as_ref().map(|metadata| (provider, id, metadata, change.entries, change.position))
    });
    let (providers, ids, metadata, entries, positions): (Vec<_>, Vec<_>, Vec<_>, Vec<_>, Vec<_>) = kept.collect();
    if ids.is_empty() {
        return Ok(Vec::new());
    }
    // Of a context's rows, `target` is the one that new entries may join.
    let statement = "with wanted as (
            select * from unnest($1::text[], $2::bytea[], $3::bytea[], $4::bigint[], $5::bigint[])
                as wanted (provider, context_id, metadata, gained, position)
        ), stored as (
            select * from wanted w left join lateral (
                select ctid as location, number, coalesce(part_of, number) as identity, metadata as old_metadata,
                    min(number) filter (where publisher = $6 and case when $8 then position = w.position else position > $7 end)
                        over () as target
                from contexts where provider = w.provider and context_id = w.context_id and state = 'live' offset 0
            ) c on true
        ), updated as (
            update contexts c
            set metadata = s.metadata, entries = c.entries + case when s.number = s.target then s.gained else 0 end
            from stored s
            where c.ctid = s.location and (s.metadata <> s.old_metadata or s.number = s.target and s.gained > 0)
        ), created as (
            insert into contexts (state, provider, context_id, metadata, entries, publisher, position, part_of)
            select distinct 'live'::context_state, provider, context_id, metadata, gained, $6, position, identity
            from stored where target is null and gained > 0
            returning provider, context_id, number
        )
        select provider, context_id, number from stored where number = target union all select * from created";
    let query = sqlx::query_as(statement).bind(providers).bind(ids).bind(metadata).bind(entries).bind(positions);
    let numbered: Vec<(String, Vec<u8>, i64)> =
        query.bind(origin.publisher).bind(origin.lineage_floor).bind(origin.is_late).fetch_all(connection).await?;
    let slots = numbered.into_iter().flat_map(|(provider, id, number)| {
        changes.get(&(provider, id)).into_iter().flat_map(|change| &change.slots).map(move |&slot| (slot, number))
    });
    Ok(slots.collect())
}

/// Counts `entries` more for an unfinished advertisement. Returns its number, which lookups ignore until [`make_live`].
pub(crate) async fn stage(
    connection: &mut PgConnection,
    origin: &Origin<'_>,
    unfinished: &Adding<'_>,
    entries: i64,
) -> sqlx::Result<i64> {
    let query = match unfinished.staged {
        Some(number) => {
            let statement = "update contexts set entries = entries + $1 where number = $2 returning number";
            sqlx::query_scalar(statement).bind(entries).bind(number)
        }
        None => {
            let statement = "insert into contexts (state, entries, provider, context_id, metadata, publisher, position)
                values ('staged', $1, $2, $3, '', $4, $5) returning number";
            let query = sqlx::query_scalar(statement).bind(entries).bind(unfinished.provider);
            query.bind(unfinished.context_id).bind(origin.publisher).bind(unfinished.position)
        }
    };
    query.fetch_one(connection).await
}

pub(crate) async fn make_live(connection: &mut PgConnection, staged: i64) -> sqlx::Result<()> {
    let statement = "update contexts c set state = 'live', part_of = (
            select coalesce(part_of, number) from contexts
            where provider = c.provider and context_id = c.context_id and state = 'live' limit 1
        ) where number = $1 and (state = 'staged') is true";
    sqlx::query(statement).bind(staged).execute(connection).await.map(drop)
}

pub(crate) async fn discard(connection: &mut PgConnection, staged: i64) -> sqlx::Result<()> {
    let statement = "update contexts set state = 'removed' where number = $1 and (state = 'staged') is true";
    sqlx::query(statement).bind(staged).execute(connection).await.map(drop)
}
