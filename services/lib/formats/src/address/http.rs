//! From an HTTP multiaddr to its URL.

use multiaddr::Protocol::{self, Dnsaddr, Http, HttpPath, Https, P2p, Sni, Tcp, Tls};
use url::Url;

use super::component;

pub(super) fn url(components: &[Protocol<'_>]) -> Option<Url> {
    let (host, rest) = match components {
        // A dnsaddr names TXT records, not a host.
        [] | [Dnsaddr(_), ..] => return None,
        [first, rest @ ..] => (component::host(first)?, rest),
    };
    let (port, rest) = match rest {
        [Tcp(port), rest @ ..] => (Some(*port), rest),
        _ => (None, rest),
    };
    let (scheme, rest) = match rest {
        [Https, rest @ ..] | [Tls, Http | Https, rest @ ..] | [Tls, Sni(_), Http | Https, rest @ ..] => ("https", rest),
        [Http, rest @ ..] => ("http", rest),
        _ => return None,
    };
    let path = match rest {
        [] | [P2p(_)] => "",
        [HttpPath(path)] | [HttpPath(path), P2p(_)] | [P2p(_), HttpPath(path)] => path,
        _ => return None,
    };
    let mut url = Url::parse(&format!("{scheme}://{host}")).ok()?;
    url.set_port(port).ok()?;
    // Added one segment at a time, each is escaped, so none can start a query or name another host.
    url.path_segments_mut().ok()?.clear().extend(path.split('/').filter(|segment| !segment.is_empty()));
    Some(url)
}
