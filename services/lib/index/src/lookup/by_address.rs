//! The quick probe, for an index at rest: it reads just the pages that the outlines name, by `ctid`.

use std::collections::HashMap;

use sqlx::{PgConnection, Row};

use super::{Limits, Probed, state_of_database};
use crate::{
    Key,
    outline::{Addresses, Outlines, RunName, run_name},
};

/// One scan for all keys is cheaper than one for each, but can be limited only as a whole: to this many rows a key.
const ROWS_PER_KEY: usize = 8;

const PAGE: i32 = 1;
const RECENT: i32 = 2;
const PUT: i32 = 3;
const RUN: i32 = 4;

const STATEMENT: &str = concat!(
    "select 1, wanted.place, page.entries, null
    from unnest($1::text[]) with ordinality as wanted (address, place) cross join lateral (
        select substring(entries from nullif(position(substring($2 from place::integer * 11 - 10 for 11) in entries), 0)
            for $7 * 16) as entries
        from index_pages where ctid = wanted.address::tid
            and (run = ($3::bigint[])[place] and last_position = ($4::bigint[])[place]) is true offset 0
    ) page
    union all (select 2, position, entry, null from index_recent where position = any($5) limit $8)
    union all (
        select 3, null, multihash, peer from put_records where multihash = any($6) and (expires_at > now()) is true
        limit $8
    )
    union all select 4, null, ",
    run_name!(),
    ", null from index_runs
    union all select 5, version, null, ",
    state_of_database!(),
    " from policy"
);

/// `None` if the outlines do not cover the index as it is now, or the rows were too many to read this way.
pub(super) async fn probe(
    connection: &mut PgConnection,
    outlines: &Outlines,
    keys: &[Key],
    multihashes: &[&[u8]],
    limits: Limits,
) -> sqlx::Result<Option<Probed>> {
    let Some(Addresses { runs, pages }) = outlines.addresses(keys) else { return Ok(None) };
    let most_rows = limits.contexts.min(limits.peers) + ROWS_PER_KEY * keys.len();
    let rows = sqlx::query(STATEMENT)
        .bind(Vec::from_iter(pages.iter().map(|page| page.ctid.as_str())))
        .bind(Vec::from_iter(pages.iter().flat_map(|page| keys[page.place].tail()).copied()))
        .bind(Vec::from_iter(pages.iter().map(|page| page.run)))
        .bind(Vec::from_iter(pages.iter().map(|page| page.last_position)))
        .bind(Vec::from_iter(keys.iter().map(Key::position)))
        .bind(multihashes)
        .bind(limits.contexts as i32)
        .bind(most_rows as i64)
        .fetch_all(connection)
        .await?;

    let mut probed = Probed::nothing(keys.len());
    let (mut recent, mut puts) = (HashMap::<i64, Vec<&[u8]>>::new(), HashMap::<&[u8], Vec<String>>::new());
    let (mut runs_now, mut pages_read) = (Vec::<RunName>::new(), 0);
    for row in &rows {
        match row.try_get(0)? {
            PAGE => {
                let place = pages[row.try_get::<i64, _>(1)? as usize - 1].place;
                probed.matches[place].add_entries(&keys[place], row.try_get::<Option<_>, _>(2)?.unwrap_or_default());
                pages_read += 1;
            }
            RECENT => recent.entry(row.try_get(1)?).or_default().push(row.try_get(2)?),
            PUT => puts.entry(row.try_get(2)?).or_default().push(row.try_get(3)?),
            RUN => runs_now.push(row.try_get(2)?),
            _ => (probed.policy_version, probed.state) = (row.try_get(1)?, row.try_get(3)?),
        }
    }

    // A merge adds its output before it touches a page, so with no new run every page is where it was.
    let has_same_runs = runs_now.len() == runs.len() && runs_now.iter().all(|run| runs.contains(run));
    let has_every_page = pages_read == pages.len();
    if has_same_runs && !has_every_page {
        outlines.note_moved_page();
    }
    let may_be_cut = recent.values().map(Vec::len).chain(puts.values().map(Vec::len)).sum::<usize>() >= most_rows;
    if !has_same_runs || !has_every_page || may_be_cut {
        outlines.note_wasted_read();
        return Ok(None);
    }
    for ((matches, key), multihash) in probed.matches.iter_mut().zip(keys).zip(multihashes) {
        recent.get(&key.position()).into_iter().flatten().for_each(|entry| matches.add_entries(key, entry));
        matches.put_peers.extend_from_slice(puts.get(multihash).map_or(&[], Vec::as_slice));
    }
    Ok(Some(probed))
}
