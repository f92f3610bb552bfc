//! The rows that give context numbers their meaning. Callers hold the lock on the provider's row.

use std::collections::BTreeMap;

use crate::{ContextNumber, Write, providers::Origin};

/// A provider and one of its context IDs.
pub(crate) type ContextName = (String, Vec<u8>);

/// An advertisement whose entries are being added.
#[derive(Clone, Copy)]
pub struct Adding<'a> {
    /// In its publisher's chain.
    pub position: i64,
    pub provider: &'a str,
    pub context_id: &'a [u8],
    /// What an earlier commit returned for it.
    pub staged: Option<ContextNumber>,
}

/// What several advertisements add up to for one context.
#[derive(Default)]
pub(crate) struct ContextChange {
    /// What was stored before is removed.
    pub(crate) remove_stored: bool,
    /// Afterwards the context exists, with this metadata.
    pub(crate) metadata: Option<Vec<u8>>,
    /// How many entries it gains.
    pub(crate) entries: i64,
    /// In the chain, of the first advertisement that brought some.
    pub(crate) position: Option<i64>,
}

pub(crate) async fn remove(write: &mut Write<'_>, names: Vec<&ContextName>) -> sqlx::Result<()> {
    if names.is_empty() {
        return Ok(());
    }
    let (providers, ids): (Vec<_>, Vec<_>) = names.into_iter().map(|(provider, id)| (provider, id)).unzip();
    let remove = sqlx::query_scalar!(
        r#"update contexts set state = 'removed', metadata = '' where ctid = any(array(
            select c.ctid from unnest($1::text[], $2::bytea[]) as gone (provider, context_id) cross join lateral (
                select ctid from contexts
                where provider = gone.provider and context_id = gone.context_id and state = 'live' offset 0
            ) c
        )) returning number as "number: ContextNumber""#,
        providers as _,
        ids as _,
    );
    let removed = remove.fetch_all(&mut **write).await?;
    write.change.contexts.extend(removed);
    Ok(())
}

/// Creates or updates the contexts that have metadata, and returns the numbers under which they take new entries.
pub(crate) async fn put(
    write: &mut Write<'_>,
    origin: &Origin<'_>,
    changes: Vec<(&ContextName, &ContextChange)>,
) -> sqlx::Result<BTreeMap<ContextName, ContextNumber>> {
    let kept = changes.into_iter().filter_map(|((provider, id), change)| {
        change.metadata.as_ref().map(|metadata| (provider, id, metadata, change.entries, change.position))
    });
    let (providers, ids, metadata, entries, positions): (Vec<_>, Vec<_>, Vec<_>, Vec<_>, Vec<_>) = kept.collect();
    if ids.is_empty() {
        return Ok(BTreeMap::new());
    }
    // Of a context's rows, `target` is the one that new entries may join.
    let put = sqlx::query!(
        r#"with wanted as (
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
        select provider as "provider!", context_id as "context_id!", number as "number!: ContextNumber",
            (number = target) is true as "is_target!", metadata <> old_metadata as "has_changed!"
        from stored where number is not null
        union all select *, true, true from created"#,
        providers as _,
        ids as _,
        metadata as _,
        &entries,
        positions as _,
        origin.publisher,
        origin.lineage_floor,
        origin.is_late,
    );
    let mut targets = BTreeMap::new();
    for row in put.fetch_all(&mut **write).await? {
        write.change.contexts.extend(row.has_changed.then_some(row.number));
        targets.extend(row.is_target.then_some(((row.provider, row.context_id), row.number)));
    }
    Ok(targets)
}

/// Counts `entries` more for an unfinished advertisement. Returns its number, which lookups ignore until [`make_live`].
pub(crate) async fn stage(
    write: &mut Write<'_>,
    origin: &Origin<'_>,
    unfinished: &Adding<'_>,
    entries: i64,
) -> sqlx::Result<ContextNumber> {
    if let Some(number) = unfinished.staged {
        let count = sqlx::query!("update contexts set entries = entries + $1 where number = $2", entries, number as _);
        return count.execute(&mut **write).await.map(|_| number);
    }
    let create = sqlx::query_scalar!(
        r#"insert into contexts (state, entries, provider, context_id, metadata, publisher, position)
        values ('staged', $1, $2, $3, '', $4, $5) returning number as "number: ContextNumber""#,
        entries,
        unfinished.provider,
        unfinished.context_id,
        origin.publisher,
        unfinished.position,
    );
    create.fetch_one(&mut **write).await
}

pub(crate) async fn make_live(write: &mut Write<'_>, staged: ContextNumber) -> sqlx::Result<()> {
    write.change.contexts.insert(staged);
    let update = sqlx::query!(
        "update contexts c set state = 'live', part_of = (
            select coalesce(part_of, number) from contexts
            where provider = c.provider and context_id = c.context_id and state = 'live' limit 1
        ) where number = $1 and (state = 'staged') is true",
        staged as _,
    );
    update.execute(&mut **write).await.map(drop)
}

pub(crate) async fn discard(write: &mut Write<'_>, staged: ContextNumber) -> sqlx::Result<()> {
    let discard = sqlx::query!(
        "update contexts set state = 'removed' where number = $1 and (state = 'staged') is true",
        staged as _
    );
    discard.execute(&mut **write).await.map(drop)
}
