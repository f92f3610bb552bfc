//! Moves one stretch of keys from the inputs of a merge to its output.

use std::collections::BTreeMap;

use futures::TryStreamExt;
use sqlx::{PgConnection, PgPool, Row};

use super::{RUNS_LOCK, removed::Removed};
use crate::{
    entries::{Entries, Entry},
    key::{END_POSITION, POSITION_BITS_IN_RANGE, range_of},
    page, runs,
};

/// Advances the merge with the least left to do, so that a vast one never keeps small runs waiting. Returns how many
/// entries it read, or `None` if no merge is free.
pub(super) async fn advance(pool: &PgPool, step_entries: i64, removed: &mut Removed) -> sqlx::Result<Option<u64>> {
    let mut transaction = pool.begin().await?;
    sqlx::query("select pg_advisory_xact_lock_shared($1)").bind(RUNS_LOCK).execute(&mut *transaction).await?;
    let claim = "select id, end_position from index_runs output where end_position < $1
        order by (select sum(entries) from index_runs where merging_into = output.id)
        limit 1 for update skip locked";
    let claimed: Option<(i64, i64)> =
        sqlx::query_as(claim).bind(END_POSITION).fetch_optional(&mut *transaction).await?;
    let Some((output, from)) = claimed else { return Ok(None) };
    let inputs = sqlx::query_as::<_, (i64, i64)>("select id, entries from index_runs where merging_into = $1");
    let mut inputs = BTreeMap::from_iter(inputs.bind(output).fetch_all(&mut *transaction).await?);

    let until = stretch_end(from, inputs.values().sum(), step_entries);
    let entries = take_stretch(&mut transaction, &mut inputs, from, until).await?;
    let read = entries.len() as u64;
    let removed = removed.list(&mut transaction, output).await?;
    let entries =
        runs::sorted(entries, move |number| removed.binary_search(&number).is_err().then_some(number)).await?;

    sqlx::query("update index_runs set entries = entries + $2, end_position = $3 where id = $1")
        .bind(output)
        .bind(entries.len() as i64)
        .bind(until)
        .execute(&mut *transaction)
        .await?;
    page::write(&mut transaction, output, entries).await?;
    if until == END_POSITION {
        let finish = "with inputs as (delete from index_runs where merging_into = $1)
            delete from index_runs where id = $1 and entries = 0";
        sqlx::query(finish).bind(output).execute(&mut *transaction).await?;
    } else {
        let shrink = "update index_runs r set entries = input.entries, first_position = $3
            from unnest($1::bigint[], $2::bigint[]) as input (id, entries) where r.id = input.id";
        let (ids, left): (Vec<_>, Vec<_>) = inputs.into_iter().unzip();
        sqlx::query(shrink).bind(ids).bind(left).bind(until).execute(&mut *transaction).await?;
    }
    transaction.commit().await?;
    Ok(Some(read))
}

/// Keys are spread evenly, so a share of the positions holds the same share of the entries. A stretch ends with a key
/// range where it can, as no page crosses that line.
fn stretch_end(from: i64, entries_left: i64, step_entries: i64) -> i64 {
    if entries_left <= step_entries {
        return END_POSITION;
    }
    let width = i128::from(END_POSITION - from) * i128::from(step_entries) / i128::from(entries_left);
    let until = from + (width as i64).max(1);
    Some(until >> POSITION_BITS_IN_RANGE << POSITION_BITS_IN_RANGE).filter(|&boundary| boundary > from).unwrap_or(until)
}

/// Deletes the inputs' entries at positions `from..until` and returns them, counting them off `inputs`.
async fn take_stretch(
    transaction: &mut PgConnection,
    inputs: &mut BTreeMap<i64, i64>,
    from: i64,
    until: i64,
) -> sqlx::Result<Entries> {
    // Of the pages that end past the stretch, only a run's first in the last range can begin within it.
    let take = "delete from index_pages where ctid = any(array(
            select page.ctid from generate_series($2::integer, $3::integer) as stretch (key_range)
            cross join unnest($1::bigint[]) as input (run)
            cross join lateral (
                (select ctid from index_pages where key_range = stretch.key_range::smallint and run = input.run
                    and last_position >= $4 and last_position < $5)
                union all
                (select ctid from index_pages where key_range = stretch.key_range::smallint and run = input.run
                    and last_position >= $5 order by last_position limit 1)
            ) page
        )) returning run, last_position, entries";
    let mut pages = sqlx::query(take)
        .bind(Vec::from_iter(inputs.keys().copied()))
        .bind(range_of(from) as i32)
        .bind(range_of(until - 1) as i32)
        .bind(from)
        .bind(until)
        .fetch(&mut *transaction);

    let (mut taken, mut remainders) = (Entries::default(), Vec::new());
    while let Some(row) = pages.try_next().await? {
        let (run, last_position, page): (i64, i64, &[u8]) = (row.try_get(0)?, row.try_get(1)?, row.try_get(2)?);
        let range = range_of(last_position);
        let within = Entry::decode(page).take_while(|entry| entry.position(range) < until).count();
        taken.extend(range, Entry::decode(page).take(within));
        inputs.entry(run).and_modify(|left| *left -= within as i64);
        if last_position >= until {
            let mut remainder = Entries::default();
            remainder.extend(range, Entry::decode(page).skip(within));
            remainders.push((run, remainder));
        }
    }
    drop(pages);
    for (run, remainder) in remainders {
        page::write(transaction, run, remainder).await?;
    }
    Ok(taken)
}
