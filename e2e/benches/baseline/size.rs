//! How much work a run does, and how long it waits.

use std::time::Duration;

#[derive(Clone, Copy)]
pub enum Size {
    Full,
    /// For trying things out. Its figures do not count against the targets.
    Tenth,
}

impl Size {
    pub fn of(self, full: usize) -> usize {
        self.choose(full, full / 10)
    }

    /// How long wrk runs.
    pub fn load_seconds(self) -> u64 {
        self.choose(10, 3)
    }

    /// More than wrk asks for in that time, so that no key is asked for twice.
    pub fn keys(self) -> usize {
        100_000 * self.load_seconds() as usize
    }

    /// Lets merging and vacuuming finish before the disk is measured.
    pub async fn settle(self) {
        tokio::time::sleep(Duration::from_secs(self.choose(40, 5))).await;
    }

    fn choose<T>(self, full: T, tenth: T) -> T {
        match self {
            Self::Full => full,
            Self::Tenth => tenth,
        }
    }
}
