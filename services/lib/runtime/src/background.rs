//! Keeps bulk work out of the way of the requests that the same process answers.

use std::{
    io,
    num::NonZero,
    sync::{Arc, LazyLock},
    thread,
    time::Duration,
};

use tokio::{
    runtime::{Builder, Handle, Runtime},
    sync::{OwnedSemaphorePermit, Semaphore},
    time::{Instant, sleep, timeout},
};

use crate::traffic::Traffic;

/// On a crowded core a background thread then gets a tenth of what another does.
#[cfg(target_os = "linux")]
const NICER_BY: i32 = 10;
/// So that one long step, such as a vacuum, cannot stop all others.
const LONGEST_WAIT: Duration = Duration::from_secs(2);
const LONGEST_REST: Duration = Duration::from_millis(200);

/// Of all the HTTP listeners of this process.
pub(crate) static REQUESTS: LazyLock<Traffic> = LazyLock::new(Traffic::default);

/// Threads of a lower priority, and turns for the heavy steps of their work.
pub struct Background {
    handle: Handle,
    /// Taken only to be dropped.
    runtime: Option<Runtime>,
    turns: Arc<Semaphore>,
}

/// Leave to take one heavy step. Once it is dropped, its core is left to the requests for as long again.
pub struct Turn {
    permit: Option<OwnedSemaphorePermit>,
    began: Instant,
}

impl Background {
    /// Its tasks end when it is dropped.
    pub fn start() -> io::Result<Self> {
        let mut builder = Builder::new_multi_thread();
        // Only Linux keeps a priority for each thread.
        #[cfg(target_os = "linux")]
        if let Ok(ours) = rustix::process::getpriority_process(None) {
            builder.on_thread_start(move || _ = rustix::process::setpriority_process(None, ours + NICER_BY));
        }
        let runtime = builder.enable_all().thread_name("background").build()?;
        let turns = Semaphore::new(thread::available_parallelism().map_or(1, NonZero::get).div_ceil(2));
        Ok(Self { handle: runtime.handle().clone(), runtime: Some(runtime), turns: Arc::new(turns) })
    }

    /// The tasks that `spawn` starts run here, and so do those that they start.
    pub fn host<T>(&self, spawn: impl FnOnce() -> T) -> T {
        let _entered = self.handle.enter();
        spawn()
    }

    /// Hold the result through a step that keeps a core busy: ours, or Postgres's, whose priority we cannot lower.
    /// While requests are many, such steps get half of the cores, half of the time.
    pub async fn give_way(&self) -> Option<Turn> {
        self.give_way_to(&REQUESTS).await
    }

    async fn give_way_to(&self, traffic: &Traffic) -> Option<Turn> {
        if !traffic.is_busy() {
            return None;
        }
        let permit = timeout(LONGEST_WAIT, Arc::clone(&self.turns).acquire_owned()).await.ok()?.ok();
        Some(Turn { permit, began: Instant::now() })
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let (permit, rest) = (self.permit.take(), self.began.elapsed().min(LONGEST_REST));
        if let Ok(runtime) = Handle::try_current() {
            runtime.spawn(async move {
                sleep(rest).await;
                drop(permit);
            });
        }
    }
}

impl Drop for Background {
    /// A runtime's own drop blocks, which no task may do.
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::advance;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn under_traffic_steps_take_turns_with_rests_between_but_never_wait_for_long() {
        let (mut background, traffic) = (Background::start().unwrap(), Traffic::default());
        background.turns = Arc::new(Semaphore::new(1));
        let waited = async |requests| {
            traffic.count(requests);
            let asked = Instant::now();
            (background.give_way_to(&traffic).await, asked.elapsed())
        };
        advance(Duration::from_secs(1)).await;

        let (turn, _) = waited(1_000).await;
        advance(Duration::from_millis(30)).await;
        drop(turn);
        let (_kept, wait) = waited(1_000).await;
        assert_eq!(wait, Duration::from_millis(30));

        assert_eq!(waited(0).await.1, LONGEST_WAIT);
        assert_eq!(waited(0).await.1, Duration::ZERO);
    }

    #[cfg(target_os = "linux")]
    #[tokio::test]
    async fn hosted_work_and_its_blocking_threads_run_at_a_lower_priority() {
        let priority = || rustix::process::getpriority_process(None).unwrap();
        let (background, ours, mut task) = (Background::start().unwrap(), priority(), None);

        let both = async move { [priority(), tokio::task::spawn_blocking(priority).await.unwrap()] };
        background.host(|| task = Some(tokio::spawn(both)));

        assert_eq!(task.unwrap().await.unwrap(), [(ours + NICER_BY).min(19); 2]);
        assert_eq!(priority(), ours);
    }
}
