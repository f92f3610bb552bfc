//! Bounds the memory that large request bodies take, from their first byte until they are answered.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering},
};

use axum::http::StatusCode;

use crate::error::{Error, Result};

/// Not counted, so that large bodies can never keep out Kubo's PUTs, announces or names.
const FREE_BYTES: usize = 16 << 10;
/// Parsing and verifying a body takes several times its size.
const SHARED_BYTES: usize = 32 << 20;

/// The bytes that all requests hold.
#[derive(Clone, Default)]
pub(super) struct Uploads(Arc<AtomicUsize>);

/// One request's part of them, given back when dropped.
pub(crate) struct Upload {
    all: Uploads,
    held: AtomicUsize,
}

impl Uploads {
    pub(super) fn begin(&self) -> Arc<Upload> {
        Arc::new(Upload { all: self.clone(), held: AtomicUsize::new(0) })
    }
}

impl Upload {
    /// Counts the body as `length` bytes so far. What a client only promises to send costs nothing.
    pub(crate) fn grow_to(&self, length: usize) -> Result<()> {
        let more = length.saturating_sub(FREE_BYTES + self.held.load(Ordering::Relaxed));
        let fit = |all: usize| Some(all + more).filter(|&all| all <= SHARED_BYTES);
        if self.all.0.try_update(Ordering::Relaxed, Ordering::Relaxed, fit).is_err() {
            let message = "too many large requests are under way; try again shortly, or send less at once";
            return Err(Error::new(StatusCode::SERVICE_UNAVAILABLE, message));
        }
        self.held.fetch_add(more, Ordering::Relaxed);
        Ok(())
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        self.all.0.fetch_sub(*self.held.get_mut(), Ordering::Relaxed);
    }
}

#[test]
fn large_bodies_share_one_allowance_and_small_ones_need_none() {
    let uploads = Uploads::default();
    let (first, second) = (uploads.begin(), uploads.begin());
    first.grow_to(1 << 20).unwrap();
    first.grow_to(FREE_BYTES + SHARED_BYTES).unwrap();

    second.grow_to(FREE_BYTES).unwrap();
    assert_eq!(second.grow_to(FREE_BYTES + 1).unwrap_err().status(), 503);
    drop(first);
    second.grow_to(FREE_BYTES + SHARED_BYTES).unwrap();
}
