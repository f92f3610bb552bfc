//! Builds the outlines from the database, a few key ranges at a time and within their budget.

use std::sync::atomic::Ordering;

use fastbloom::BloomFilter;
use sqlx::{PgConnection, Row, postgres::PgRow};

use super::{Directory, Outline, Outlines, RunName, run_name};
use crate::{
    entries::Entry,
    key::{END_POSITION, POSITION_BITS_IN_RANGE, RANGES},
    page::ENTRIES_PER_PAGE,
};

/// With these, about one absent key in a hundred is probed for.
const BITS_PER_ENTRY: usize = 10;
const HASHES: u32 = 5;
/// About how many entries one statement covers, unless a single key range has more.
const ENTRIES_AT_ONCE: usize = 100_000;

#[derive(sqlx::FromRow)]
struct Listed {
    name: RunName,
    entries: i64,
    /// How many key ranges it holds whole, from the first.
    ranges: i32,
    /// Finished, in no merge, and not so new that it is about to be.
    is_lasting: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Part {
    Filters,
    Directories,
}

struct Task {
    place: usize,
    run: i64,
    part: Part,
    from: usize,
    until: usize,
}

/// For each key range, `$columns` of its pages. The row without a range shows, under the same snapshot, that no merge
/// has taken any or has yet to add any.
macro_rules! read_ranges {
    ($columns:literal) => {
        concat!(
            "select first_byte, bytes from generate_series($2, $3 - 1) as wanted (first_byte) cross join lateral (select ",
            $columns,
            " as bytes from index_pages where key_range = first_byte::smallint and run = $1 offset 0) pages
            union all select null, null from index_runs where id = $1 and first_position <= $4 and end_position >= $5"
        )
    };
}

impl Outlines {
    /// Drops the outlines of runs that are gone, and builds a little of what is missing. Returns whether it built any.
    ///
    /// A run that will soon be merged away repays its filter only under many lookups, so it gets one only if `is_eager`.
    pub async fn load_more(&self, connection: &mut PgConnection, is_eager: bool) -> sqlx::Result<bool> {
        let statement = concat!(
            "select ",
            run_name!(),
            " as name, entries, case first_position when 0 then end_position >> 48 else 0 end::integer as ranges,
                end_position = $1 and merging_into is null and created_at < now() - interval '2 seconds' as is_lasting
            from index_runs order by entries, id"
        );
        let listed: Vec<Listed> = sqlx::query_as(statement).bind(END_POSITION).fetch_all(&mut *connection).await?;
        let task = allot(&mut self.runs_mut(), &listed, self.budget_bytes, is_eager);
        self.is_worth_trying.store(true, Ordering::Relaxed);
        let Some(Task { place, run, part, from, until }) = task else { return Ok(false) };

        let statement = match part {
            Part::Filters => read_ranges!("entries"),
            Part::Directories => {
                read_ranges!("string_agg(int8send(last_position) || tidsend(ctid), '' order by last_position)")
            }
        };
        let query = sqlx::query(statement).bind(run).bind(from as i32).bind(until as i32);
        let [first, end] = [from, until].map(|range| (range as i64) << POSITION_BITS_IN_RANGE);
        let rows = query.bind(first).bind(end).fetch_all(connection).await?;
        let built = tokio::task::spawn_blocking(move || build(&rows, part, from, until));
        let Some(built) = built.await.map_err(|_| sqlx::Error::WorkerCrashed)?? else { return Ok(false) };
        if let Some(outline) = self.runs_mut().get_mut(place) {
            outline.filters.extend(built.filters);
            outline.directories.extend(built.directories);
        }
        Ok(true)
    }
}

/// Shares the budget out, and returns what to build next.
///
/// Directories are small, and of use only if every run has one, so they get all that they need or nothing. Each run
/// costs a lookup the same, so the rest goes to the filters of the smallest.
fn allot(runs: &mut Vec<Outline>, by_size: &[Listed], budget_bytes: usize, is_eager: bool) -> Option<Task> {
    let mut known = std::mem::take(runs);
    runs.extend(by_size.iter().map(|run| match known.iter().position(|outline| outline.name == run.name) {
        Some(place) => known.swap_remove(place),
        None => Outline { name: run.name, ..Outline::default() },
    }));

    let range_entries = |run: &Listed| {
        (run.entries.max(1) as usize).div_ceil(if run.ranges > 0 { run.ranges as usize } else { RANGES })
    };
    let pages = by_size.iter().map(|run| range_entries(run).div_ceil(ENTRIES_PER_PAGE) * RANGES);
    let after_directories = budget_bytes.checked_sub(pages.sum::<usize>() * Directory::PAGE_BYTES);
    let (mut left, mut next) = (after_directories.unwrap_or(budget_bytes), None);
    let is_settled = by_size.iter().all(|run| run.is_lasting);

    for (place, (outline, run)) in runs.iter_mut().zip(by_size).enumerate() {
        let range_bytes = match outline.filters.first() {
            // A merge shrinks its inputs, but not their filters.
            Some(filter) if !run.is_lasting => filter.num_bits() / 8,
            _ => (range_entries(run) * BITS_PER_ENTRY).div_ceil(64) * 8,
        };
        let buildable = if run.is_lasting || is_eager { run.ranges as usize } else { 0 };
        let filters = (left / range_bytes).min(buildable.max(outline.filters.len()));
        left -= filters * range_bytes;
        outline.filters.truncate(filters);
        let directories = match after_directories {
            Some(_) if is_settled => RANGES,
            Some(_) => outline.directories.len(),
            None => 0,
        };
        outline.directories.truncate(directories);

        let missing = [
            (Part::Filters, outline.filters.len(), filters),
            (Part::Directories, outline.directories.len(), directories),
        ];
        if let Some((part, from, wanted)) = missing.into_iter().find(|(_, built, wanted)| built < wanted) {
            let until = wanted.min(from + (ENTRIES_AT_ONCE / range_entries(run)).max(1));
            next.get_or_insert(Task { place, run: outline.id(), part, from, until });
        }
    }
    next
}

/// One part for each key range in `from..until`, or `None` if the rows are not all of their pages.
fn build(rows: &[PgRow], part: Part, from: usize, until: usize) -> sqlx::Result<Option<Outline>> {
    let (mut ranges, mut is_whole) = (vec![Vec::<&[u8]>::new(); until - from], false);
    for row in rows {
        match row.try_get::<Option<i32>, _>(0)? {
            Some(range) => ranges[range as usize - from].extend(row.try_get::<Option<&[u8]>, _>(1)?),
            None => is_whole = true,
        }
    }
    let mut built = Outline::default();
    match part {
        Part::Filters => built.filters.extend(ranges.iter().map(|pages| filter_of(pages))),
        Part::Directories => built.directories.extend(ranges.iter().map(|bytes| Directory(bytes.concat()))),
    }
    Ok(is_whole.then_some(built))
}

fn filter_of(pages: &[&[u8]]) -> BloomFilter {
    let entries = pages.iter().map(|page| page.len() / Entry::BYTES).sum::<usize>();
    let mut filter = BloomFilter::with_num_bits(entries.max(1) * BITS_PER_ENTRY).hashes(HASHES);
    for entry in pages.iter().flat_map(|page| Entry::decode(page)) {
        filter.insert_hash(entry.key_hash());
    }
    filter
}
