//! What the bins hold, and the rules for filling and emptying them.

use sqlx::{PgConnection, query};
use waypost_runtime::postgres::or_silent;

use super::{CHUNK_BYTES, READ_LIMIT};

/// Small segments are soon merged away. They have the first bins to themselves, so that their waste is never a reason
/// to copy a large one.
const SMALL_BINS: i16 = 4;
const SMALL_BYTES: u64 = 4 << 20;
/// Waste is left alone up to this share of the live bytes, and a few pages more.
const TOLERATED_PERCENT: u64 = 3;
const TOLERATED_BYTES: u64 = 64 << 10;
/// A dump on a standby takes its snapshot a moment before its locks, and the primary sees neither.
const GRACE_SECONDS: f64 = 5.0;

#[derive(Clone, Debug)]
pub(super) struct Bin {
    pub(super) number: i16,
    /// The size of its table.
    pub(super) bytes: u64,
    /// The most that the pages of its live segments can take.
    pub(super) live: u64,
    /// Whether it is dead, and no reader can still need a segment that has left it.
    pub(super) is_disposable: bool,
    pub(super) may_truncate: bool,
}

impl Bin {
    pub(super) fn waste(&self) -> u64 {
        self.bytes.saturating_sub(self.live)
    }

    pub(super) fn is_dead(&self) -> bool {
        self.live == 0 && self.bytes > 0
    }

    fn is_clean(&self) -> bool {
        self.waste() * 100 <= self.live * TOLERATED_PERCENT
    }

    fn waste_share(&self) -> u128 {
        (u128::from(self.waste()) << 32) / u128::from(self.bytes.max(1))
    }

    fn takes(&self, bytes: u64) -> bool {
        (self.number < SMALL_BINS) == (bytes < SMALL_BYTES)
    }
}

pub(super) async fn survey(connection: &mut PgConnection) -> sqlx::Result<Vec<Bin>> {
    // TRUNCATE ignores snapshots, so one that predates the bin's last change must be waited for.
    let select = query!(
        r#"SELECT b.bin,
               coalesce(pg_relation_size('segment_chunks_' || b.bin), 0) AS "bytes!",
               coalesce(f.chunks, 0) * 8192 AS "live!",
               CASE WHEN f.chunks IS NULL AND pg_relation_size('segment_chunks_' || b.bin) > 0 THEN
                   b.vacated_at < clock_timestamp() - make_interval(secs => $2) AND NOT EXISTS (
                       SELECT FROM pg_stat_activity a
                       WHERE a.datname = current_database() AND a.pid <> pg_backend_pid()
                           AND age(a.backend_xmin) >= age(b.xmin))
               ELSE false END AS "is_disposable!",
               has_table_privilege('segment_chunks_' || b.bin, 'TRUNCATE') AS "may_truncate!"
           FROM segment_bins b
           LEFT JOIN (SELECT bin, sum((bytes + $1 - 1) / $1)::bigint AS chunks FROM segment_files GROUP BY bin) f
               USING (bin)
           ORDER BY b.bin"#,
        CHUNK_BYTES as i64,
        GRACE_SECONDS,
    );
    let select = select.map(|row| Bin {
        number: row.bin,
        bytes: row.bytes.unsigned_abs(),
        live: row.live.unsigned_abs(),
        is_disposable: row.is_disposable,
        may_truncate: row.may_truncate,
    });
    or_silent(READ_LIMIT, select.fetch_all(connection)).await
}

/// The bin for a segment of this size: the emptiest clean one, or else the least wasteful, which leaves the others to die.
pub(super) fn choose(bins: &[Bin], bytes: u64) -> Option<&Bin> {
    let candidates = || bins.iter().filter(|bin| bin.takes(bytes));
    let emptiest_clean = candidates().filter(|bin| bin.is_clean()).min_by_key(|bin| bin.live);
    emptiest_clean.or_else(|| candidates().min_by_key(|bin| (bin.waste_share(), bin.waste())))
}

/// The bin to move segments out of, if there is too much waste among live ones. Each move makes it more wasteful, so it
/// is chosen again until it is dead.
pub(super) fn to_drain(bins: &[Bin]) -> Option<&Bin> {
    let in_use = || bins.iter().filter(|bin| bin.live > 0);
    let (live, waste) = in_use().fold((0, 0), |(live, waste), bin| (live + bin.live, waste + bin.waste()));
    in_use().max_by_key(|bin| bin.waste_share()).filter(|_| waste > live * TOLERATED_PERCENT / 100 + TOLERATED_BYTES)
}

/// Where a segment goes from the bin that is drained, or nowhere if it had better wait.
pub(super) fn destination(bins: &[Bin], source: i16, bytes: u64) -> Option<i16> {
    let others: Vec<_> = bins.iter().filter(|bin| bin.number != source).cloned().collect();
    let chosen = choose(&others, bytes)?;
    // From a wasteful bin it would have to be moved again, and a dead one is about to be clean.
    let is_better_coming = !chosen.is_clean() && others.iter().any(|bin| bin.takes(bytes) && bin.is_dead());
    (!is_better_coming).then_some(chosen.number)
}
