//! Converts the index of the first release into segments.
//!
//! That release kept advertised entries in pages of 16-byte entries (the last 11 bytes of the key, then a 5-byte context
//! number) and signed PUTs in rows. Each step commits one segment with its cursor, so a crash costs one step.

use std::{collections::BTreeMap, ops::RangeInclusive};

use futures::TryStreamExt;
use sqlx::{Connection, PgConnection};
use waypost_runtime::postgres::Database;
use waypost_segment::{Entry, Key};

use crate::{
    PeerNumber, Result, SESSION_SQL, Writer, catalogue,
    ids::RunNumber,
    log,
    maintenance::{Removed, SEGMENT_ENTRIES},
    packing::{self, Contents, ENTRIES_PER_SLICE, Packer},
    window::{self, PutEntry, Window},
};

const CONVERSION_LOCK: i64 = i64::from_be_bytes(*b"way conv");
const PUTS_AT_ONCE: i64 = 500_000;
/// A page was found by the first 56 bits of a key, its position. The first 8 of those were its key range.
const BITS_PAST_POSITION: u32 = 40;
const BITS_PAST_RANGE: u32 = 88;

/// How far the conversion has come, in entries.
#[derive(Clone, Copy, Debug)]
pub struct Progress {
    pub done: i64,
    pub total: i64,
}

struct Cursor {
    run: RunNumber,
    next_key: Option<[u8; 12]>,
    last_multihash: Vec<u8>,
    last_peer: String,
    done: i64,
    total: i64,
}

/// Converts what is left to convert, and reports before each step. Processes that start together take turns.
pub async fn run(database: &Database, writer: &Writer, report: impl Fn(Progress)) -> Result<()> {
    let mut connection = database.connect("conversion").await?;
    sqlx::raw_sql(SESSION_SQL).execute(&mut connection).await?;
    if cursor(&mut connection).await?.is_some() {
        sqlx::raw_sql("set jit = off").execute(&mut connection).await?;
        sqlx::query!("select from pg_advisory_lock($1)", CONVERSION_LOCK).execute(&mut connection).await?;
    }
    let mut removed = Removed::default();
    while let Some(cursor) = cursor(&mut connection).await? {
        report(Progress { done: cursor.done.min(cursor.total), total: cursor.total });
        match cursor.next_key {
            Some(from) => convert_pages(&mut connection, writer, &cursor, Key::from_bytes(from), &mut removed).await?,
            None => convert_puts(&mut connection, writer, &cursor).await?,
        }
    }
    let _ = connection.close().await;
    Ok(())
}

async fn cursor(connection: &mut PgConnection) -> sqlx::Result<Option<Cursor>> {
    let cursor = sqlx::query_as!(
        Cursor,
        r#"select run as "run: RunNumber", next_key as "next_key: [u8; 12]", last_multihash, last_peer, done, total
        from index_conversion"#
    );
    cursor.fetch_optional(connection).await
}

async fn convert_pages(
    connection: &mut PgConnection,
    writer: &Writer,
    cursor: &Cursor,
    from: Key,
    removed: &mut Removed,
) -> Result<()> {
    // The total counts signed PUTs too, which only makes the steps smaller.
    let total = cursor.total.unsigned_abs();
    let step = packing::slices(Key::MIN..=Key::MAX, total, SEGMENT_ENTRIES).find(|step| step.contains(&from));
    let keys = from..=step.map_or(Key::MAX, |step| *step.end());
    let (contents, swept) = removed.contents(connection).await?;
    let (mut packer, mut read) = (Packer::new(contents), 0);
    for slice in packing::slices(keys.clone(), total.min(SEGMENT_ENTRIES), ENTRIES_PER_SLICE) {
        let entries = read_pages(connection, slice).await?;
        read += entries.len() as i64;
        packer = packer.add(entries).await;
    }
    let segment = writer.upload(packer.finish().await, None).await?;

    let mut write = writer.begin_on(connection).await?;
    if let Some(segment) = segment {
        catalogue::add(&mut write, &segment, Some(cursor.run), Some(swept)).await?;
    }
    let next_key = packing::successor(*keys.end()).map(|key| key.to_bytes().to_vec());
    sqlx::query!("update index_conversion set next_key = $1, done = done + $2", next_key, read)
        .execute(&mut *write)
        .await?;
    write.commit().await
}

/// The entries for `keys`, from every run and from those that waited for one.
async fn read_pages(connection: &mut PgConnection, keys: RangeInclusive<Key>) -> sqlx::Result<Vec<Entry>> {
    let [first, last] = [keys.start(), keys.end()].map(|key| (key.to_u128() >> BITS_PAST_POSITION) as i64);
    // The entries of one position were never split across pages.
    let pages = sqlx::query!(
        r#"select first_byte as "first_byte!", page.entries as "entries!"
        from generate_series($1::bigint >> 48, $2::bigint >> 48) as first_byte cross join legacy_runs r
        cross join lateral (
            (select entries from legacy_pages
                where key_range = first_byte::smallint and run = r.id and last_position >= $1 and last_position < $2)
            union all
            (select entries from legacy_pages
                where key_range = first_byte::smallint and run = r.id and last_position >= $2 order by last_position limit 1)
        ) page
        union all select position >> 48, entry from legacy_recent where position between $1 and $2"#,
        first,
        last,
    );
    let (mut pages, mut entries) = (pages.fetch(connection), Vec::new());
    while let Some(page) = pages.try_next().await? {
        let decoded = page.entries.as_chunks().0.iter().map(|bytes| u128::from_be_bytes(*bytes)).map(|entry| Entry {
            key: Key::from_u128((page.first_byte as u128) << BITS_PAST_RANGE | entry >> 40),
            value: entry as u64 & ((1 << 40) - 1),
        });
        entries.extend(decoded.filter(|entry| keys.contains(&{ entry.key })));
    }
    Ok(entries)
}

async fn convert_puts(connection: &mut PgConnection, writer: &Writer, cursor: &Cursor) -> Result<()> {
    let (salt, now) = (log::head(&mut *connection).await?.salt, window::now());
    let rows = sqlx::query!(
        r#"select multihash, peer, unix_millis(expires_at) as "expires_at!",
            (select number from put_peers where id = peer) as "number: PeerNumber"
        from legacy_puts where (multihash, peer) > ($1, $2) order by multihash, peer limit $3"#,
        cursor.last_multihash,
        cursor.last_peer,
        PUTS_AT_ONCE,
    );
    let (mut rows, mut by_window, mut read, mut last) = (rows.fetch(&mut *connection), BTreeMap::new(), 0, None);
    while let Some(row) = rows.try_next().await? {
        if let Some(peer) = row.number {
            let (put, window) = (PutEntry { peer, expires_at: row.expires_at }, Window::of(row.expires_at, now));
            let entry = Entry { key: salt.key(&row.multihash), value: window.value(put) };
            by_window.entry(window).or_insert_with(Vec::new).push(entry);
        }
        (read, last) = (read + 1, Some(row));
    }
    drop(rows);
    let mut segments = Vec::new();
    for (window, entries) in by_window {
        let built = Packer::new(Contents::Puts(window)).add(entries).await.finish().await;
        segments.extend(writer.upload(built, Some(window)).await?);
    }

    let mut write = writer.begin_on(connection).await?;
    for segment in &segments {
        catalogue::add(&mut write, segment, None, None).await?;
    }
    if let Some(last) = last {
        let update = sqlx::query!(
            "update index_conversion set last_multihash = $1, last_peer = $2, done = done + $3",
            last.multihash,
            last.peer,
            read,
        );
        update.execute(&mut *write).await?;
    } else {
        sqlx::query!("truncate legacy_pages, legacy_runs, legacy_recent, legacy_puts").execute(&mut *write).await?;
        sqlx::query!("delete from index_conversion").execute(&mut *write).await?;
        write.change.swaps_segments = true;
    }
    write.commit().await
}
