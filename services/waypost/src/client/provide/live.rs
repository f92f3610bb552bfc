//! Providing from this machine, for as long as the command runs.

use std::{
    net::{Ipv4Addr, SocketAddr},
    path::Path,
};

use anyhow::{Context, bail, ensure};
use tokio::{net::TcpListener, sync::mpsc};
use waypost_formats::{Cid, Keypair, address::Address, hinted_uri::tag};
use waypost_publishing::{Catalog, Import, Library};
use waypost_runtime::{
    http,
    shutdown::{Shutdown, Signals},
};

use super::{Flags, Published, announce::Router, dht};
use crate::client::{is_on_this_machine, note};

pub(super) async fn run(flags: &Flags, state: &Path) -> anyhow::Result<()> {
    let router = (!flags.dht.dht || flags.announce_url.is_some()).then(|| Router::new(flags));
    let (router, key) = (router.as_ref(), flags.key_file(state, "provider").load_or_create()?);
    let library = Library::open(state, key.clone())?;
    let import = match flags.path.as_ref().filter(|_| !flags.remove) {
        Some(path) => Some(Import::read(path, flags.as_file, &[state]).await?),
        None => None,
    };

    let mut listener = None;
    let (address, serving_right) = library.claim(|last_port| {
        let socket = listener.insert(listen(flags, last_port)?).local_addr()?;
        Ok((socket.port(), advertised(flags, socket)?))
    })?;
    let is_elsewhere = flags.public_url.as_ref().is_some_and(|wanted| *wanted != address);
    ensure!(!is_elsewhere, "another `waypost provide` has this key, at {address}; stop it, or use another --state-dir");
    let (changes, mut changed) = mpsc::channel(1);
    let shutdown = Shutdown::new();
    if let Some(listener) = listener {
        http::raise_open_file_limit();
        http::serve(listener, waypost_publishing::routes(library.clone(), changes), &shutdown);
    }

    let added = import.as_ref().map(|import| import.catalog.root);
    let removed = match (import, &flags.path) {
        (Some(import), _) => library.add(import).map(|()| Vec::new())?,
        (None, Some(path)) => library.remove(path)?,
        (None, None) => Vec::new(),
    };
    report_changed(&library.remove_changed(None)?);
    let published = publish(&library, &address, router).await?;
    let provided = Vec::from_iter(library.catalogs()?.iter().map(|catalog| catalog.root));
    if flags.remove {
        removed.iter().for_each(|catalog| note(&format!("withdrew {} ({})", catalog.root, catalog.source.display())));
        if serving_right.is_some() && !provided.is_empty() {
            note("Other content is still advertised. Serve it with `waypost provide`.");
        }
        return Ok(());
    }
    ensure!(!provided.is_empty(), "nothing is left to provide; name a file or a folder");
    if let Some((router, root)) = router.zip(added) {
        router.await_findable(root, &published).await?;
    }
    flags.dht.announce(&key, &address, &provided).await?;
    let mut signals = Signals::listen()?;
    for root in provided.into_iter().filter(|root| added.is_none_or(|added| added == *root)) {
        flags.print_link(root, &published, tag::GATEWAY)?;
    }
    if serving_right.is_none() {
        note("The `waypost provide` that is already running serves this too.");
        return Ok(());
    }

    note(&format!("Serving at {address} until Ctrl-C."));
    let watch = async {
        while let Some(root) = changed.recv().await {
            if let Err(error) = withdraw_changed(&library, root, &address, router).await {
                note(&format!("warning: {error:#}"));
            }
        }
    };
    tokio::select! {
        () = watch => {}
        () = keep_on_dht(flags, &key, &library, &address) => {}
        () = signals.next() => {}
    }
    note("Stopped. `waypost provide` serves it all again, and `waypost provide --remove PATH` withdraws a part.");
    Ok(())
}

/// The same port as last time keeps earlier links working.
fn listen(flags: &Flags, last_port: Option<u16>) -> anyhow::Result<TcpListener> {
    let on_loopback = |port| http::bind((Ipv4Addr::LOCALHOST, port).into());
    match flags.provide_listen {
        Some(address) => http::bind(address).with_context(|| format!("cannot use --provide-listen {address}")),
        None => Ok(on_loopback(last_port.unwrap_or(0)).or_else(|_| on_loopback(0))?),
    }
}

fn advertised(flags: &Flags, socket: SocketAddr) -> anyhow::Result<Address> {
    if let Some(address) = &flags.public_url {
        ensure!(flags.provide_listen.is_some(), "--public-url needs --provide-listen, to say where that URL leads");
        return Ok(address.clone());
    }
    ensure!(!socket.ip().is_unspecified(), "nobody can dial {socket}; say how others reach it with --public-url");
    let router = flags.announce_url.as_ref().unwrap_or(&flags.connection.server);
    if socket.ip().is_loopback() && flags.provide_listen.is_none() && !is_on_this_machine(router) {
        bail!(
            "a router on another machine cannot reach {socket}\nName an address that it can reach with \
             --provide-listen, and with --public-url if a proxy stands in front; or write static files with --out."
        );
    }
    Ok(Address::from_url(&format!("http://{socket}").parse()?)?)
}

async fn publish(library: &Library, address: &Address, router: Option<&Router<'_>>) -> anyhow::Result<Published> {
    let head = library.advertise(address)?.context("nothing has been provided yet; name a file or a folder")?;
    let published = Published { peer: library.peer(), address: address.clone(), head };
    if let Some(router) = router {
        router.announce(&published).await?;
    }
    Ok(published)
}

async fn keep_on_dht(flags: &Flags, key: &Keypair, library: &Library, address: &Address) {
    let mut pause = dht::REPROVIDE_EVERY;
    loop {
        tokio::time::sleep(pause).await;
        let announced = async {
            let roots = Vec::from_iter(library.catalogs()?.iter().map(|catalog| catalog.root));
            flags.dht.announce(key, address, &roots).await
        };
        let announced = announced.await.inspect_err(|error| note(&format!("warning: {error:#}")));
        pause = if announced.is_ok() { dht::REPROVIDE_EVERY } else { dht::RETRY_AFTER };
    }
}

async fn withdraw_changed(
    library: &Library,
    root: Cid,
    address: &Address,
    router: Option<&Router<'_>>,
) -> anyhow::Result<()> {
    let changed = library.remove_changed(Some(root))?;
    report_changed(&changed);
    if changed.is_empty() { Ok(()) } else { publish(library, address, router).await.map(drop) }
}

fn report_changed(catalogs: &[Catalog]) {
    for Catalog { root, source, .. } in catalogs {
        note(&format!("{} has changed, so its earlier version {root} is withdrawn", source.display()));
    }
}
