//! A TCP link to Postgres that a test can break.

use std::{path::PathBuf, pin::pin};

use tokio::{
    io::copy_bidirectional,
    net::{TcpListener, TcpStream, UnixStream},
    sync::watch,
    task::JoinSet,
};
use tokio_util::task::AbortOnDropHandle;

/// Forwards a loopback port to Postgres's socket until it is dropped.
pub struct DatabaseProxy {
    port: u16,
    link: watch::Sender<Link>,
    _server: AbortOnDropHandle<()>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Link {
    Open,
    Cut,
    Frozen,
    /// Connections that were made before stay silent for good.
    Moved,
}

impl DatabaseProxy {
    /// Starts with the link open.
    pub async fn start(socket: PathBuf) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let (link, state) = watch::channel(Link::Open);
        let server = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                connections.spawn(forward(client, socket.clone(), state.clone()));
            }
        });
        Self { port, link, _server: AbortOnDropHandle::new(server) }
    }

    /// Its port on 127.0.0.1.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// Closes every connection, and new ones as they come.
    pub fn cut(&self) {
        self.link.send_replace(Link::Cut);
    }

    /// Keeps connections open, but passes nothing along.
    pub fn freeze(&self) {
        self.link.send_replace(Link::Frozen);
    }

    /// Passes everything along again.
    pub fn restore(&self) {
        self.link.send_replace(Link::Open);
    }

    /// Like a failover: new connections work, while the old ones are never answered nor closed.
    pub fn fail_over(&self) {
        self.link.send_replace(Link::Moved);
    }
}

async fn forward(mut client: TcpStream, socket: PathBuf, mut link: watch::Receiver<Link>) -> std::io::Result<()> {
    client.set_nodelay(true)?;
    let born_after_move = *link.borrow() == Link::Moved;
    let mut server = UnixStream::connect(socket).await?;
    {
        let mut copying = pin!(copy_bidirectional(&mut client, &mut server));
        loop {
            let state = *link.borrow_and_update();
            match state {
                Link::Cut => return Ok(()),
                Link::Moved if !born_after_move => break,
                _ => {}
            }
            tokio::select! {
                biased;
                changed = link.changed() => changed.map_err(std::io::Error::other)?,
                _ = &mut copying, if state != Link::Frozen => return Ok(()),
            }
        }
    }
    // The old server is gone, and its sessions with it, but the client is never told.
    drop(server);
    std::future::pending().await
}
