//! Fetches the head at one address, and checks that the publisher signed it.

use waypost_formats::{Cid, block, head::SignedHead};
use waypost_outbound::FetchError;

use crate::chain::{
    endpoint::{Endpoint, Head, Miss},
    fault::Fault,
    turn::Turn,
};

pub(super) async fn head(turn: &Turn, endpoint: &mut Endpoint) -> Result<Cid, Fault> {
    let (ingester, publisher) = (&turn.ingester, turn.claim.peer);
    let fetched = turn.silence.until(endpoint.head(&ingester.outbound)).await;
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
