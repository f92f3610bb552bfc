//! The probe that always works: it searches the B-tree for each run whose filter does not rule a key out.

use sqlx::{PgConnection, Row};

use super::{Limits, Probed, state_of_database};
use crate::{
    Key,
    outline::{Outlines, Skips, run_name},
};

const STATEMENT: &str = concat!(
    "with runs as materialized (
        select id, first_position, end_position, coalesce(1::bigint << array_position($7::bytea[], ",
    run_name!(),
    "), 0) as bit from index_runs
    )
    select k.place, found.entries, found.peer
    from unnest($1::bigint[], $2::bytea[], $3::bytea[], $6::bigint[]) with ordinality
        as k (position, tail, multihash, skips, place)
    cross join lateral (
        select substring(page.entries from page.at for $4 * 16) as entries, null as peer
        from runs r cross join lateral (
            select entries, position(k.tail in entries) as at from index_pages
            where key_range = (k.position >> 48)::smallint and run = r.id and last_position >= k.position
            order by last_position limit 1
        ) page
        where k.skips & r.bit = 0 and k.position >= r.first_position and k.position < r.end_position and page.at > 0
        union all
        (select entry, null from index_recent where position = k.position limit $4)
        union all
        (select null, peer from put_records where multihash = k.multihash and (expires_at > now()) is true limit $5)
    ) found
    union all select -version, null, ",
    state_of_database!(),
    " from policy"
);

pub(super) async fn probe(
    connection: &mut PgConnection,
    outlines: &Outlines,
    keys: &[Key],
    multihashes: &[&[u8]],
    limits: Limits,
) -> sqlx::Result<Probed> {
    let (positions, tails): (Vec<_>, Vec<_>) = keys.iter().map(|key| (key.position(), key.tail())).unzip();
    let Skips { runs, masks } = outlines.skips(keys);
    let rows = sqlx::query(STATEMENT)
        .bind(positions)
        .bind(tails)
        .bind(multihashes)
        .bind(limits.contexts as i32)
        .bind(limits.peers as i32)
        .bind(masks)
        .bind(runs)
        .fetch_all(connection)
        .await?;

    let mut probed = Probed::nothing(keys.len());
    for row in &rows {
        match row.try_get::<i64, _>(0)? {
            place @ 1.. => {
                let (key, matches) = (&keys[place as usize - 1], &mut probed.matches[place as usize - 1]);
                matches.add_entries(key, row.try_get::<Option<_>, _>(1)?.unwrap_or_default());
                matches.put_peers.extend(row.try_get::<Option<String>, _>(2)?);
            }
            negated => (probed.policy_version, probed.state) = (-negated, row.try_get(2)?),
        }
    }
    Ok(probed)
}
