//! Which stored addresses are served. They are judged when read, so a changed setting applies to old records too.

use waypost_formats::network::Networks;
use waypost_proto::DroppedAddress;

pub(crate) struct AddressRules {
    networks: Networks,
}

#[derive(Default)]
pub(crate) struct Judged {
    pub(crate) served: Vec<String>,
    pub(crate) dropped: Vec<DroppedAddress>,
}

impl AddressRules {
    pub(crate) fn new(networks: Networks) -> Self {
        Self { networks }
    }

    pub(crate) fn judge(&self, stored: &[String]) -> Judged {
        let sorted = self.networks.sort_addresses(stored);
        Judged {
            served: sorted.served.iter().map(|address| address.text().to_owned()).collect(),
            dropped: sorted.dropped.into_iter().map(|(address, reason)| DroppedAddress { address, reason }).collect(),
        }
    }
}
