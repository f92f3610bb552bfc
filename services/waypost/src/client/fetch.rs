//! `waypost fetch`: the verified content of a link.

use std::{
    io::{self, ErrorKind, IsTerminal},
    path::{Path, PathBuf},
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use anyhow::{bail, ensure};
use clap::builder::BoolishValueParser;
use futures::FutureExt;
use indicatif::{HumanBytes, ProgressBar, ProgressStyle};
use serde_json::json;
use waypost_formats::hinted_uri::HintedUri;
use waypost_retrieval::{
    Discover, Error, Session, Transport,
    save::{Destination, Job},
};
use waypost_runtime::{flags::size, shutdown::Signals};

use super::{Connection, links, note, print};

pub const DEFAULT_MAX_SIZE: u64 = 1 << 40;
const REDRAW: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub struct Flags {
    /// A link with any path and hints, or a bare CID
    uri: String,

    /// The file or folder to create [default: standard output]
    #[arg(short, long, env = "WAYPOST_OUTPUT", value_name = "PATH")]
    output: Option<PathBuf>,

    /// Write the blocks as a CAR, instead of the files that they make
    #[arg(long, env = "WAYPOST_CAR", value_parser = BoolishValueParser::new())]
    car: bool,

    /// Replace the output if it is an existing file
    #[arg(long, env = "WAYPOST_FORCE", value_parser = BoolishValueParser::new())]
    force: bool,

    /// Refuse content that is larger than this
    #[arg(long, env = "WAYPOST_MAX_SIZE", value_name = "SIZE", default_value = "1TiB", value_parser = size)]
    max_size: u64,

    #[command(flatten)]
    connection: Connection,
    #[command(flatten)]
    outbound: waypost_outbound::Config,
}

pub async fn run(Flags { uri, output, car, force, max_size, connection, outbound }: Flags) -> anyhow::Result<()> {
    let (uri, json) = (HintedUri::parse(&uri)?, connection.output.json);
    links::report_ignored(&uri);
    let output = output.filter(|path| path != Path::new("-"));
    let prints_to_terminal = output.is_none() && io::stdout().is_terminal();
    ensure!(!(car && prints_to_terminal), "a CAR is binary; name a file with -o, or pipe it");
    // Caught only while there is something to clear away.
    let signals = output.as_ref().map(|_| Signals::listen()).transpose()?;
    let destination = output.as_ref().map(|path| Destination::prepare(path, force)).transpose()?;

    let spool = destination.as_ref().map_or_else(std::env::temp_dir, |destination| destination.scratch().into());
    let transport = links::transport(&outbound, (spool, max_size))?;
    let progress = if prints_to_terminal { ProgressBar::hidden() } else { show_progress(&transport) };
    let (for_notes, for_size) = (progress.clone(), progress.clone());
    let report = move |text: &str| for_notes.suspend(|| note(text));
    let on_size = &move |size| {
        for_size.set_length(size);
        for_size.set_style(style("{wide_bar} {bytes} of {total_bytes}, {bytes_per_sec}, {eta} left"));
    };
    let source = Session::new(transport, &uri, discovery(connection), report);
    let job = Job { source, uri: &uri, as_car: car, max_bytes: max_size, on_size };

    let outcome = match destination.zip(signals) {
        None => Some(job.to_stream(&mut io::stdout()).await),
        Some((destination, mut signals)) => tokio::select! {
            outcome = job.to_path(destination) => Some(outcome),
            () = signals.next() => None,
        },
    };
    progress.finish_and_clear();
    match (outcome, output) {
        (None, _) => bail!("interrupted; nothing was saved"),
        (Some(Ok(size)), Some(path)) if json => print(&format!(
            "{}\n",
            json!({"cid": uri.cid.to_string(), "output": path.to_string_lossy(), "bytes": size})
        )),
        (Some(Ok(size)), Some(path)) => {
            note(&format!("saved {}: {}, verified", path.display(), HumanBytes(size)));
            Ok(())
        }
        (Some(Ok(_)), None) => Ok(()),
        (Some(Err(Error::Io(error))), None) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        (Some(Err(Error::Io(error))), _) => bail!("cannot write the output: {error}"),
        (Some(Err(error @ Error::Unavailable(_))), _) => {
            bail!("{error}\nAsk for a link with working hints, or name a router that knows the content with --server.")
        }
        (Some(Err(error)), _) => Err(error.into()),
    }
}

fn discovery(connection: Connection) -> Discover {
    let connection = Arc::new(connection);
    Box::new(move |cid| {
        let connection = Arc::clone(&connection);
        let first_line = |error: anyhow::Error| error.to_string().lines().take(1).collect();
        async move { links::discover(&connection, cid).await.map_err(first_line) }.boxed()
    })
}

/// It draws nothing unless standard error is a terminal.
fn show_progress(transport: &Transport) -> ProgressBar {
    let bar = ProgressBar::no_length().with_style(style("{spinner} {bytes}, {bytes_per_sec}"));
    let (shown, received) = (bar.clone(), Arc::clone(&transport.received));
    tokio::spawn(async move {
        while !shown.is_finished() {
            shown.set_position(received.load(Ordering::Relaxed));
            tokio::time::sleep(REDRAW).await;
        }
    });
    bar
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_spinner())
}
