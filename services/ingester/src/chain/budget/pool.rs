//! A number of bytes that are lent in the order asked.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};

#[derive(Clone)]
pub(super) struct Pool {
    bytes: Arc<Semaphore>,
    size: usize,
    /// How many are waiting. It is also touched at each refusal.
    waiting: watch::Sender<usize>,
}

/// Bytes of one pool, given back when dropped.
#[derive(Default)]
pub(in crate::chain) struct Lease(Option<OwnedSemaphorePermit>);

struct Waiting<'a>(&'a Pool);

impl Pool {
    pub(super) fn new(size: usize) -> Self {
        Self { bytes: Arc::new(Semaphore::new(size)), size, waiting: watch::Sender::default() }
    }

    /// Never passes one who waits.
    pub(super) fn try_take(&self, bytes: usize) -> Option<Lease> {
        let permit = Arc::clone(&self.bytes).try_acquire_many_owned(bytes.try_into().ok()?);
        permit.inspect_err(|_| self.waiting.send_modify(|_| ())).ok().map(|permit| Lease(Some(permit)))
    }

    /// The caller must hold nothing of this pool that it cannot give back meanwhile.
    pub(super) async fn take(&self, bytes: usize) -> Lease {
        let _waiting = Waiting::begin(self);
        Lease(Arc::clone(&self.bytes).acquire_many_owned(bytes.min(self.size) as u32).await.ok())
    }

    pub(super) fn has_waiters(&self) -> bool {
        *self.waiting.borrow() > 0
    }

    /// Returns once somebody waits or is refused.
    pub(super) async fn shortage(&self) {
        let mut waiting = self.waiting.subscribe();
        if *waiting.borrow_and_update() == 0 {
            let _ = waiting.changed().await;
        }
    }

    pub(super) fn has_lent(&self, lease: &Lease) -> bool {
        lease.0.as_ref().is_some_and(|permit| Arc::ptr_eq(permit.semaphore(), &self.bytes))
    }

    pub(super) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.bytes, &other.bytes)
    }

    pub(super) fn available(&self) -> usize {
        self.bytes.available_permits()
    }

    pub(super) fn in_use(&self) -> usize {
        self.size - self.available()
    }
}

impl Lease {
    pub(in crate::chain) fn bytes(&self) -> usize {
        self.0.as_ref().map_or(0, OwnedSemaphorePermit::num_permits)
    }

    pub(in crate::chain) fn shrink_to(&mut self, bytes: usize) {
        if let Some(permit) = &mut self.0 {
            drop(permit.split(permit.num_permits().saturating_sub(bytes)));
        }
    }

    /// Both must be of one pool.
    pub(super) fn merge(&mut self, other: Self) {
        match (&mut self.0, other.0) {
            (Some(permit), Some(other)) => permit.merge(other),
            (None, other) => self.0 = other,
            (Some(_), None) => {}
        }
    }
}

impl<'a> Waiting<'a> {
    fn begin(pool: &'a Pool) -> Self {
        pool.waiting.send_modify(|waiting| *waiting += 1);
        Self(pool)
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.waiting.send_modify(|waiting| *waiting -= 1);
    }
}
