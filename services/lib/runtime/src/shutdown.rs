//! Stopping without cutting work short: turn unready, keep serving briefly, then drain against a deadline.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use tokio::{
    signal::unix::{Signal, SignalKind, signal},
    task::JoinHandle,
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use crate::health::Readiness;

/// How a process stops.
#[derive(Clone, Debug, clap::Args)]
#[group(id = "shutdown")]
#[command(next_help_heading = "Shutdown")]
pub struct Config {
    /// How long to keep serving after SIGTERM, while unready, so that load balancers can move away
    #[arg(long, env = "WAYPOST_SHUTDOWN_DELAY", default_value = "0s", value_name = "DURATION")]
    #[arg(value_parser = humantime::parse_duration)]
    pub shutdown_delay: Duration,

    /// How long requests and background work then get to finish
    #[arg(long, env = "WAYPOST_SHUTDOWN_TIMEOUT", default_value = "20s", value_name = "DURATION")]
    #[arg(value_parser = humantime::parse_duration)]
    pub shutdown_timeout: Duration,
}

/// Tells tasks to stop, and waits for them.
#[derive(Clone, Debug, Default)]
pub struct Shutdown {
    is_leaving: Arc<AtomicBool>,
    requested: CancellationToken,
    tasks: TaskTracker,
}

impl Shutdown {
    /// One that has not been requested.
    pub fn new() -> Self {
        Self::default()
    }

    /// Spawns a task that the drain waits for. It should end soon after [`Self::requested`] does.
    pub fn spawn<F>(&self, task: F) -> JoinHandle<F::Output>
    where
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        self.tasks.spawn(task)
    }

    /// Spawns work that may be dropped at any point, and drops it when it is time to stop.
    pub fn spawn_until_requested(&self, work: impl Future<Output = ()> + Send + 'static) {
        self.spawn(self.requested.clone().run_until_cancelled_owned(work));
    }

    /// Ends once it is time to stop taking new work.
    pub async fn requested(&self) {
        self.requested.cancelled().await;
    }

    /// Whether it is time to stop taking new work.
    pub fn is_requested(&self) -> bool {
        self.requested.is_cancelled()
    }

    /// Asks every task to stop, without waiting.
    pub fn request(&self) {
        self.requested.cancel();
    }

    /// Asks every task to stop, and waits until they all have.
    pub async fn drain(&self) {
        self.request();
        self.tasks.close();
        self.tasks.wait().await;
    }

    /// Spawns work that other tasks rely on, and drops it once they have all ended.
    pub fn spawn_until_drained(&self, work: impl Future<Output = ()> + Send + 'static) {
        let tasks = self.tasks.clone();
        tokio::spawn(async move {
            tokio::select! {
                () = work => {}
                () = tasks.wait() => {}
            }
        });
    }

    /// The whole orderly stop.
    pub async fn wind_down(&self, config: &Config, readiness: &Readiness) {
        readiness.begin_shutdown();
        self.is_leaving.store(true, Ordering::Relaxed);
        tokio::time::sleep(config.shutdown_delay).await;
        if tokio::time::timeout(config.shutdown_timeout, self.drain()).await.is_err() {
            tracing::warn!(tasks = self.tasks.len(), "work was still running at the end of --shutdown-timeout");
        }
    }

    /// Whether the orderly stop has begun, though it may still be serving.
    pub(crate) fn is_leaving(&self) -> bool {
        self.is_leaving.load(Ordering::Relaxed)
    }

    /// A token with a lock of its own, for tasks that poll it on every request.
    pub(crate) fn own_token(&self) -> CancellationToken {
        self.requested.child_token()
    }
}

/// SIGTERM and SIGINT. From the moment this exists, they no longer end the process by themselves.
pub struct Signals {
    terminate: Signal,
    interrupt: Signal,
}

impl Signals {
    /// Starts listening.
    pub fn listen() -> io::Result<Self> {
        Ok(Self { terminate: signal(SignalKind::terminate())?, interrupt: signal(SignalKind::interrupt())? })
    }

    /// Waits for the next of either.
    pub async fn next(&mut self) {
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
        }
    }
}
