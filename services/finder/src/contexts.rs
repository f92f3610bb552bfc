//! The contexts that one connection has read since the database last changed.

use std::{collections::HashMap, sync::Arc};

use sqlx::PgConnection;
use waypost_index::lookup::{self, Context};

/// Past about this much, all are dropped.
const MOST_BYTES: usize = 8 << 20;
/// What a context or an address takes beside its own bytes, roughly.
const OVERHEAD_BYTES: usize = 256;

#[derive(Default)]
pub(crate) struct KnownContexts {
    /// What the probe reported before these were read. Without it, nothing is kept from one use to the next.
    state: Option<String>,
    /// `None` for one that is not served.
    contexts: HashMap<i64, Option<Arc<Context>>>,
    provider_addresses: HashMap<String, Vec<String>>,
    bytes: usize,
}

impl KnownContexts {
    /// Takes the state that the probe has just reported, which any commit changes.
    pub(crate) fn follow(&mut self, state: String) {
        if self.state.as_ref() != Some(&state) {
            *self = Self { state: Some(state), ..Self::default() };
        }
    }

    /// Reads those that are not known yet.
    pub(crate) async fn load(&mut self, connection: &mut PgConnection, numbers: &[i64]) -> sqlx::Result<()> {
        if self.state.is_none() || self.bytes > MOST_BYTES {
            *self = Self { state: self.state.take(), ..Self::default() };
        }
        let unknown = Vec::from_iter(numbers.iter().copied().filter(|number| !self.contexts.contains_key(number)));
        if unknown.is_empty() {
            return Ok(());
        }
        let served = lookup::contexts(connection, &unknown).await?;
        self.bytes += unknown.len() * OVERHEAD_BYTES;
        self.contexts.extend(unknown.into_iter().map(|number| (number, None)));
        for mut context in served {
            if let Some(addresses) = context.addresses.take() {
                self.bytes += addresses.iter().map(|address| address.len() + OVERHEAD_BYTES).sum::<usize>();
                self.provider_addresses.insert(context.provider.clone(), addresses);
            }
            self.bytes += context.context_id.len() + context.metadata.len();
            self.contexts.insert(context.number, Some(Arc::new(context)));
        }
        Ok(())
    }

    /// A loaded context that is served, and its provider's addresses.
    pub(crate) fn get(&self, number: i64) -> Option<(&Arc<Context>, &[String])> {
        let context = self.contexts.get(&number)?.as_ref()?;
        Some((context, self.provider_addresses.get(&context.provider)?))
    }
}
