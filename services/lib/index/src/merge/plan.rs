//! Chooses which runs to merge.

use sqlx::{PgConnection, PgPool};

use super::RUNS_LOCK;

/// With this many runs, fewer probes matter more than fewer rewrites, even while entries pour in.
const CROWDED: usize = 12;

#[derive(sqlx::FromRow)]
struct Run {
    id: i64,
    entries: i64,
    is_merging: bool,
    is_new: bool,
    needs_sweep: bool,
}

/// Starts a merge if one is due. Returns the number of entries in all runs.
pub(super) async fn start_due_merge(pool: &PgPool) -> sqlx::Result<i64> {
    let mut connection = pool.acquire().await?;
    let runs = load(&mut connection).await?;
    if !choose(&runs).is_empty() {
        let mut transaction = sqlx::Connection::begin(&mut *connection).await?;
        // Another replica may have taken those runs meanwhile, so choose again under a lock.
        sqlx::query("select pg_advisory_xact_lock($1)").bind(RUNS_LOCK).execute(&mut *transaction).await?;
        let inputs = choose(&load(&mut transaction).await?);
        let statement = "with output as (
                insert into index_runs (entries, end_position, created_at)
                select 0, 0, max(created_at) from index_runs where id = any($1) having count(*) > 0 returning id
            )
            update index_runs r set merging_into = output.id from output where r.id = any($1)";
        sqlx::query(statement).bind(inputs).execute(&mut *transaction).await?;
        transaction.commit().await?;
    }
    Ok(runs.iter().map(|run| run.entries).sum())
}

async fn load(connection: &mut PgConnection) -> sqlx::Result<Vec<Run>> {
    let statement =
        "select id, entries, needs_sweep, merging_into is not null or end_position < 1::bigint << 56 as is_merging,
            created_at > now() - interval '3 seconds' as is_new
        from index_runs order by entries";
    sqlx::query_as(statement).fetch_all(connection).await
}

/// Takes the smallest runs, as many as can be had while the largest is not far larger than the others together. An
/// entry then lands in a run that is a good deal larger each time it is rewritten, so it is rewritten only a
/// logarithmic number of times. A sweep goes first, and takes all the runs that it has marked.
fn choose(by_size: &[Run]) -> Vec<i64> {
    let eager = by_size.len() >= CROWDED || !by_size.iter().any(|run| run.is_new);
    let (fewest, size_ratio) = if eager { (2, 4) } else { (5, 1) };
    let free: Vec<_> = by_size.iter().filter(|run| !run.is_merging).collect();
    if free.iter().any(|run| run.needs_sweep) {
        return free.iter().filter(|run| run.needs_sweep).map(|run| run.id).collect();
    }

    let (mut chosen, mut smaller) = (0, 0);
    for (count, run) in (1..).zip(&free) {
        // The one added makes a run that merging has emptied eligible too.
        if count >= fewest && run.entries <= (smaller + 1) * size_ratio {
            chosen = count;
        }
        smaller += run.entries;
    }
    free[..chosen].iter().map(|run| run.id).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn runs(sizes: &[i64], is_new: bool) -> Vec<Run> {
        (0..)
            .zip(sizes)
            .map(|(id, &entries)| Run { id, entries, is_merging: false, is_new, needs_sweep: false })
            .collect()
    }

    #[test]
    fn busy_ingest_waits_for_five_alike_and_a_quiet_index_takes_two() {
        assert!(choose(&runs(&[10, 10, 10, 10, 1_000], true)).is_empty());
        assert_eq!(choose(&runs(&[10, 10, 10, 10, 10, 1_000], true)), [0, 1, 2, 3, 4]);
        assert_eq!(choose(&runs(&[10, 30, 1_000], false)), [0, 1]);
        assert!(choose(&runs(&[10, 1_000], false)).is_empty());
    }

    #[test]
    fn runs_stay_few_and_rewrites_stay_logarithmic_up_to_fifty_billion_entries() {
        let (mut sizes, mut rewritten) = (Vec::new(), 0);
        for _ in 0..50_000 {
            sizes.push(1_000_000);
            sizes.sort_unstable();
            let merged: i64 = sizes.drain(..choose(&runs(&sizes, true)).len()).sum();
            sizes.extend((merged > 0).then_some(merged));
            rewritten += merged;
            assert!(sizes.len() <= CROWDED, "{sizes:?}");
        }
        assert!(rewritten / 50_000_000_000 <= 12, "each entry was rewritten {} times", rewritten / 50_000_000_000);
    }
}
