//! Decides where a connection may go.

use std::{
    net::{SocketAddr, ToSocketAddrs},
    sync::Arc,
};

use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use tokio::sync::Semaphore;
use url::{Host, Url};
use waypost_formats::network::Networks;

use crate::{FetchError, Refusal};

/// A lookup holds a blocking thread and cannot be cancelled. Slow names must leave half of tokio's for other work.
const MAX_LOOKUPS: usize = 256;

#[derive(Clone, Debug)]
pub(crate) struct Guard {
    networks: Networks,
    lookups: Arc<Semaphore>,
}

impl Guard {
    pub(crate) fn new(networks: Networks) -> Self {
        Self { networks, lookups: Arc::new(Semaphore::new(MAX_LOOKUPS)) }
    }

    /// Judges what never reaches the resolver: the scheme, and an IP address written in the URL.
    pub(crate) fn check(&self, url: &Url) -> Result<(), Refusal> {
        let permitted = match (url.scheme(), url.host()) {
            ("http" | "https", Some(Host::Domain(_))) => true,
            ("http" | "https", Some(Host::Ipv4(ip))) => self.networks.permits(ip.into()),
            ("http" | "https", Some(Host::Ipv6(ip))) => self.networks.permits(ip.into()),
            _ => return Err(Refusal::NotHttp),
        };
        if permitted { Ok(()) } else { Err(Refusal::NotPublic) }
    }

    fn keep_permitted(&self, resolved: impl Iterator<Item = SocketAddr>) -> Result<Vec<SocketAddr>, Refusal> {
        let permitted: Vec<_> = resolved.filter(|address| self.networks.permits(address.ip())).collect();
        if permitted.is_empty() { Err(Refusal::NotPublic) } else { Ok(permitted) }
    }
}

/// The connector dials exactly what this returns, so a name cannot change between the check and the connection.
impl Resolve for Guard {
    fn resolve(&self, name: Name) -> Resolving {
        let guard = self.clone();
        Box::pin(async move {
            let turn = Arc::clone(&guard.lookups).acquire_owned().await?;
            let lookup = tokio::task::spawn_blocking(move || {
                let _turn = turn;
                (name.as_str(), 0).to_socket_addrs()
            });
            let resolved = lookup.await?.map_err(|_| FetchError::connection("name not found"))?;
            let permitted = guard.keep_permitted(resolved).map_err(FetchError::Refused)?;
            Ok(Box::new(permitted.into_iter()) as Addrs)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(url: &str) -> Result<(), Refusal> {
        Guard::new(Networks::default()).check(&url.parse().unwrap())
    }

    #[test]
    fn a_non_public_address_is_refused_in_every_spelling() {
        let hosts = ["127.0.0.1", "127.1", "2130706433", "0x7f.0.0.1", "0177.0.0.1", "0", "[::1]", "[::ffff:10.0.0.1]"];
        for host in hosts.into_iter().chain(["169.254.0.1", "public.example@10.0.0.1", "[64:ff9b::a00:1]"]) {
            assert_eq!(check(&format!("http://{host}/")), Err(Refusal::NotPublic), "{host}");
        }
        assert_eq!(check("https://12.34.56.78/"), Ok(()));
    }

    #[test]
    fn other_schemes_are_refused() {
        for url in ["file:///tmp/x", "ftp://example.com/", "data:,hello"] {
            assert_eq!(check(url), Err(Refusal::NotHttp), "{url}");
        }
    }

    #[test]
    fn of_a_name_with_mixed_addresses_only_the_public_ones_are_kept() {
        let guard = Guard::new(Networks::default());
        let [private, public] = ["10.0.0.1:0", "12.34.56.78:0"].map(|address| address.parse().unwrap());

        assert_eq!(guard.keep_permitted([private, public].into_iter()), Ok(vec![public]));
        assert_eq!(guard.keep_permitted([private].into_iter()), Err(Refusal::NotPublic));
    }
}
