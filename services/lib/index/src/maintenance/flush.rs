//! Packs the tail into segments.

use std::{collections::BTreeMap, sync::Arc};

use sqlx::PgPool;

use super::Removed;
use crate::{
    Error, Result, Writer, catalogue,
    ids::LogNumber,
    log::Flushed,
    packing::{self, Contents},
    tail::{self, Kinds, Owner},
    window::{self, Window},
};

/// One process's part in flushing.
pub struct Flusher {
    pool: PgPool,
    writer: Arc<Writer>,
    flush_at: i64,
    removed: Removed,
}

impl Flusher {
    pub fn new(pool: PgPool, writer: Arc<Writer>) -> Self {
        Self { pool, writer, flush_at: tail::FLUSH_AT, removed: Removed::default() }
    }

    /// Sets how many entries are worth a flush.
    pub fn with_threshold(self, entries: u32) -> Self {
        Self { flush_at: entries.max(1).into(), ..self }
    }

    /// Flushes if the tail is long enough, or a sweep waits for it. Returns whether it did.
    pub async fn step(&mut self) -> Result<bool> {
        let mut connection = self.pool.acquire().await?;
        let is_due = sqlx::query_scalar!(
            r#"select tail_entries >= $1 or exists (
                select from index_tail where log_number > flushed_through and log_number <= (select log_number from index_sweeps)
            ) as "is_due!" from index_head"#,
            self.flush_at,
        );
        if !is_due.fetch_one(&mut *connection).await? {
            return Ok(false);
        }
        let groups = tail::after(&mut connection, LogNumber::default(), Kinds::All).await?;
        let Some(through) = groups.iter().map(|(number, _)| *number).max() else { return Ok(false) };
        let (rows, entries) = (groups.len() as u64, groups.iter().map(|(_, group)| group.keys.len() as i64).sum());

        let (mut by_window, now) = (BTreeMap::<_, Vec<_>>::new(), window::now());
        for (_, group) in groups {
            let (window, value) = match group.owner {
                Owner::Context(number) => (None, number.to_value()),
                Owner::Put(put) => {
                    let window = Window::of(put.expires_at, now);
                    (Some(window), window.value(put))
                }
            };
            by_window.entry(window).or_default().push((value, group.keys));
        }
        let (advertised, swept) = self.removed.contents(&mut connection).await?;
        let mut segments = Vec::new();
        for (window, lists) in by_window {
            let built = packing::pack(window.map_or_else(|| advertised.clone(), Contents::Puts), lists).await;
            segments.extend(self.writer.upload(built, window).await?);
        }

        let mut write = self.writer.begin_on(&mut connection).await?;
        if tail::delete_through(&mut write, through).await? != rows {
            return Err(Error::Superseded);
        }
        for segment in &segments {
            catalogue::add(&mut write, segment, None, Some(swept)).await?;
        }
        (write.change.swaps_segments, write.flushed) = (true, Flushed { through, entries });
        write.commit().await?;
        // Autovacuum comes once a minute, and by then the table would have grown by many tails.
        sqlx::query!("vacuum (skip_locked) index_tail").execute(&mut *connection).await?;
        Ok(true)
    }
}
