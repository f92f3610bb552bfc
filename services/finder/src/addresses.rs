//! Which stored addresses are served. They are judged when read, so a changed setting applies to old records too.

use sqlx::PgConnection;
use waypost_formats::{metadata, network::Networks};
use waypost_index::consents::{Consent, Consents, Mode, Modes, Source};
use waypost_proto::{ConsentState, DroppedAddress, HostConsent};

pub(crate) struct AddressRules {
    pub(crate) networks: Networks,
    pub(crate) modes: Modes,
}

/// What a judgement is wanted for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    Serving,
    /// The hosts' answers are read even where they change nothing.
    Explaining,
}

#[derive(Default)]
pub(crate) struct Judged {
    pub(crate) served: Vec<String>,
    pub(crate) dropped: Vec<DroppedAddress>,
    pub(crate) consents: Vec<HostConsent>,
}

impl Judged {
    /// The metadata of a signed PUT with these addresses. A PUT can name only Bitswap, so a host's consent is what
    /// tells that it serves over HTTP too.
    pub(crate) fn put_metadata(&self) -> Vec<u8> {
        let has_consent = self.consents.iter().any(|consent| consent.state() == ConsentState::Granted);
        [metadata::BITSWAP, if has_consent { metadata::GATEWAY_HTTP } else { &[] }].concat()
    }

    /// Adds another list of the same peer. An address that either serves is not dropped.
    pub(crate) fn merge(&mut self, other: Self) {
        for address in other.served {
            if !self.served.contains(&address) {
                self.served.push(address);
            }
        }
        for dropped in other.dropped {
            if !self.dropped.contains(&dropped) {
                self.dropped.push(dropped);
            }
        }
        self.dropped.retain(|dropped| !self.served.contains(&dropped.address));
        self.consents.extend(other.consents);
    }
}

impl AddressRules {
    /// Judges lists of addresses from one source, each with its peer. It reads the database only for HTTP addresses.
    pub(crate) async fn judge(
        &self,
        connection: &mut PgConnection,
        source: Source,
        purpose: Purpose,
        lists: &[(&str, &[String])],
    ) -> sqlx::Result<Vec<Judged>> {
        let mode = self.modes.of(source);
        // Consent adds a protocol to a signed PUT, so there it matters even when it withholds nothing.
        let matters =
            mode == Mode::Enforce || mode == Mode::Observe && (source == Source::Put || purpose == Purpose::Explaining);
        let sorted: Vec<_> = lists.iter().map(|(peer, stored)| (*peer, self.networks.sort_addresses(stored))).collect();
        let http = sorted.iter().filter(|_| matters).flat_map(|(peer, sorted)| {
            let http = sorted.served.iter().filter(|address| address.is_http());
            http.map(|address| ((*peer).to_owned(), address.text().to_owned()))
        });
        let http = Vec::from_iter(http);
        let consents = Consents::load(connection, source, &http).await?;

        let judged = sorted.into_iter().map(|(peer, sorted)| {
            let dropped = sorted.dropped.into_iter().map(|(address, reason)| DroppedAddress { address, reason });
            let mut judged = Judged { dropped: dropped.collect(), ..Judged::default() };
            for valid in sorted.served {
                let address = valid.text().to_owned();
                let consent = (matters && valid.is_http()).then(|| consents.of(peer, &address));
                judged.consents.extend(consent.map(|consent| describe(&address, consent)));
                match consent.filter(|_| mode == Mode::Enforce).and_then(Consent::objection) {
                    Some(reason) => judged.dropped.push(DroppedAddress { address, reason }),
                    None => judged.served.push(address),
                }
            }
            judged
        });
        Ok(judged.collect())
    }

    /// Cuts lists that came in through IPNI down to what is served.
    pub(crate) async fn keep_served(
        &self,
        connection: &mut PgConnection,
        lists: Vec<(&str, &mut Vec<String>)>,
    ) -> sqlx::Result<()> {
        let stored = Vec::from_iter(lists.iter().map(|(peer, addresses)| (*peer, addresses.as_slice())));
        let judged = self.judge(connection, Source::Ipni, Purpose::Serving, &stored).await?;
        lists.into_iter().zip(judged).for_each(|((_, addresses), judged)| *addresses = judged.served);
        Ok(())
    }
}

fn describe(address: &str, consent: &Consent) -> HostConsent {
    let (state, reason) = match consent {
        Consent::Granted => (ConsentState::Granted, ""),
        Consent::Pending => (ConsentState::Pending, ""),
        Consent::Refused(reason) => (ConsentState::Refused, reason.as_str()),
    };
    HostConsent { address: address.to_owned(), state: state.into(), reason: reason.to_owned() }
}
