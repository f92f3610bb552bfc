//! The contexts whose entries a flush or a merge drops.

use std::{sync::Arc, time::Instant};

use sqlx::PgConnection;

use crate::{
    ContextNumber,
    ids::SweepNumber,
    log::{self, Position},
    packing::Contents,
};

/// Merges hold the numbers in memory, so a sweep takes no more than this.
pub(super) const MOST_CONTEXTS: i64 = 2_000_000;
/// Reloading for its own sake may take at most one part in this many of the time.
const RELOAD_SHARE: u32 = 20;

/// It always has those of the sweep under way. Others it may lack, and their entries are then carried along.
#[derive(Default)]
pub(crate) struct Removed(Option<Loaded>);

struct Loaded {
    ascending: Arc<[ContextNumber]>,
    sweep: SweepNumber,
    position: Position,
    reload_after: Instant,
}

impl Removed {
    /// What to pack advertised entries as, and the sweep that they will then be clean of.
    pub(crate) async fn contents(&mut self, connection: &mut PgConnection) -> sqlx::Result<(Contents, SweepNumber)> {
        let began = Instant::now();
        let sweep = sqlx::query_scalar!(r#"select started as "started: SweepNumber" from index_sweeps"#);
        let sweep = sweep.fetch_one(&mut *connection).await?;
        // In another history, the same numbers may be those of live contexts.
        if let Some(loaded) = self.0.as_ref().filter(|loaded| loaded.sweep == sweep && began < loaded.reload_after)
            && log::has_passed(&mut *connection, loaded.position).await?
        {
            return Ok((Contents::Contexts(Arc::clone(&loaded.ascending)), sweep));
        }
        let numbers = sqlx::query_scalar!(
            r#"select number as "number!: ContextNumber" from contexts where state = 'sweeping'
            union all (select number from contexts where state = 'removed' limit $1)"#,
            MOST_CONTEXTS,
        );
        let mut numbers = numbers.fetch_all(&mut *connection).await?;
        numbers.sort_unstable();
        let (ascending, position) = (Arc::from(numbers), log::head(connection).await?.position);
        let reload_after = began + began.elapsed() * RELOAD_SHARE;
        self.0 = Some(Loaded { ascending: Arc::clone(&ascending), sweep, position, reload_after });
        Ok((Contents::Contexts(ascending), sweep))
    }
}
