//! Finds the publisher's signed head, and with it the address to sync from.

use std::{sync::Arc, time::Duration};

use futures::{StreamExt, stream::FuturesUnordered};
use tokio::time::{Instant, sleep_until};
use waypost_formats::{Cid, PeerId, block, head::SignedHead};
use waypost_outbound::FetchError;

use super::{
    Fault,
    endpoint::{Endpoint, Head, Miss},
    source::Source,
};
use crate::{
    Ingester,
    store::{outcomes, publishers::Claim},
};

/// The head start of the address that worked last, and how long a better answer is awaited once there is one.
const GRACE: Duration = Duration::from_secs(1);
const NO_ADDRESS: &str = "the publisher has announced no HTTP address to fetch its chain from, and this router's \
    operator has not turned libp2p on with --p2p-listen";

/// Asks the address that worked last. Only if that is slow, fails or lags the announce are the others asked too.
pub(super) async fn find(ingester: &Arc<Ingester>, claim: &Claim) -> Result<(Source, Cid), Fault> {
    let endpoints = endpoints(ingester, claim);
    let ask = |place: usize| {
        let mut endpoint = endpoints[place].clone();
        async move { (place, trusted_head(ingester, claim.peer, &mut endpoint).await, endpoint) }
    };
    let mut awaited = claim.announced_head;

    let mut asked = if claim.is_proven() { endpoints.len().min(1) } else { endpoints.len() };
    let mut asking: FuturesUnordered<_> = (0..asked).map(ask).collect();
    let (mut answers, mut faults) = (Vec::new(), Vec::new());
    let mut next_step = Instant::now() + GRACE;
    loop {
        let reply = tokio::select! {
            reply = asking.next() => reply,
            () = sleep_until(next_step), if asked < endpoints.len() || !answers.is_empty() => None,
        };
        match reply {
            Some((place, Ok(head), endpoint)) => {
                answers.push((place, head, endpoint));
                if place == 0 && claim.working_address.is_some() && outranks_announce(ingester, claim, head).await? {
                    awaited = Some(head);
                }
                // After a failure every answer is wanted, so that another address can have its chance.
                if claim.failures == 0 && awaited.is_none_or(|awaited| awaited == head) {
                    break;
                }
                next_step = Instant::now() + GRACE;
            }
            Some((place, Err(fault), _)) => faults.push((place, fault)),
            None if asked == endpoints.len() => break,
            None => {
                asking.extend((asked..endpoints.len()).map(ask));
                asked = endpoints.len();
            }
        }
    }
    drop(asking);

    if answers.iter().any(|(_, head, _)| awaited == Some(*head)) {
        answers.retain(|(_, head, _)| awaited == Some(*head));
    }
    if answers.is_empty() {
        let first = faults.into_iter().min_by_key(|(place, _)| *place).map(|(_, fault)| fault);
        return Err(first.unwrap_or_else(|| Fault::Publisher(NO_ADDRESS.to_owned())));
    }
    answers.sort_by_key(|(place, ..)| *place);
    let (_, head, chosen) = answers.swap_remove(claim.failures as usize % answers.len());
    Ok((Source::new(Arc::clone(ingester), chosen, endpoints), head))
}

/// Whether the working address's `head` settles the matter. It does unless it is old news while the announce is not:
/// anyone can announce, and serve, a head that the publisher signed long ago.
async fn outranks_announce(ingester: &Ingester, claim: &Claim, head: Cid) -> sqlx::Result<bool> {
    let Some(announced) = claim.announced_head.filter(|&announced| announced != head) else { return Ok(true) };
    let is_news = claim.failures == 0 && claim.walk.head != Some(head);
    Ok(is_news || outcomes::first_known(&ingester.chains.current(), &claim.id, &[announced]).await?.is_some())
}

/// The working address first, then the announced ones from the newest.
fn endpoints(ingester: &Ingester, claim: &Claim) -> Vec<Endpoint> {
    let (mut endpoints, at) = (Vec::<Endpoint>::new(), |address: &String| Endpoint::new(ingester, &claim.id, address));
    for endpoint in claim.working_address.iter().chain(&claim.announced_addresses).filter_map(at) {
        if !endpoints.iter().any(|known| known.is_same_as(&endpoint)) {
            endpoints.push(endpoint);
        }
    }
    if endpoints.is_empty() {
        // Gossip need name no address, since the publisher may be connected already.
        endpoints.extend(at(&format!("/p2p/{}", claim.id)));
    }
    endpoints
}

async fn trusted_head(ingester: &Ingester, publisher: PeerId, endpoint: &mut Endpoint) -> Result<Cid, Fault> {
    let fetched = endpoint.head(&ingester.outbound).await;
    // Anyone may read this, so it names no address and quotes nothing that a host chosen by a stranger has sent.
    let fault = |what: String| Fault::Publisher(format!("its head {what}"));
    let empty = || fault("is empty: the publisher has no advertisements (HTTP 204)".to_owned());
    let bytes = match fetched {
        Ok(Head::Signed(bytes)) => bytes,
        Ok(Head::Authenticated(text)) if text.is_empty() => return Err(empty()),
        Ok(Head::Authenticated(text)) => {
            let head = block::parse_cid(String::from_utf8_lossy(&text).trim());
            return head.map_err(|_| fault("cannot be read: it is not a CID".to_owned()));
        }
        Err(Miss::Publisher(FetchError::Status(204))) => return Err(empty()),
        Err(Miss::Publisher(error)) => return Err(fault(format!("could not be fetched: {error}"))),
        Err(Miss::Ours(status)) => return Err(status.into()),
    };
    let head = SignedHead::decode(&bytes)
        .map_err(|_| fault("cannot be read: it is not a signed head in dag-json".to_owned()))?;
    let signer = ingester.verifier.head(bytes.into()).await?.map_err(|why| fault(format!("is refused: {why}")))?;
    if signer.peer != publisher {
        return Err(fault(format!("is signed by {}, not by the publisher {publisher}", signer.peer)));
    }
    signer.learn_key(&ingester.chains.current()).await?;
    Ok(head.head)
}
