//! The ingester's calls to the verifier.

use tonic::{Response, Status};
use waypost_formats::{PeerId, peer};
use waypost_proto::{
    Block, MAX_MESSAGE_BYTES, SignedPayload, Verdicts, VerifyAdvertisementsRequest, VerifyHeadsRequest,
    VerifyPeerRecordsRequest, VerifyProviderRecordsRequest, verdict::Outcome, verifier_client::VerifierClient,
};
use waypost_runtime::{batch::Batcher, grpc::Channel};

const SHARED_CALLS_IN_FLIGHT: usize = 4;
const MAX_SHARING_RECORDS: usize = 64;
/// A larger record would hold up those that share its call.
const MAX_SHARED_BYTES: usize = 16 << 10;

/// Who made a signature that holds.
pub(crate) struct Signer {
    pub(crate) peer: PeerId,
    public_key: Vec<u8>,
}

impl Signer {
    /// Stores the key if its peer ID does not contain it, so that this peer's signed PUTs can be verified.
    pub(crate) async fn learn_key(&self, pool: &sqlx::PgPool) -> sqlx::Result<()> {
        match peer::embedded_key(&self.peer) {
            Some(_) => Ok(()),
            None => waypost_index::providers::learn_key(pool, &self.peer.to_base58(), &self.public_key).await,
        }
    }
}

/// The signer, or why the signature does not hold.
pub(crate) type Verdict = Result<Signer, String>;

pub(crate) struct Verifier {
    client: VerifierClient<Channel>,
    /// For PUTs of one small record.
    shared_calls: Batcher<SignedPayload, Verdict>,
}

impl Verifier {
    pub(crate) fn new(channel: Channel) -> Self {
        let client = VerifierClient::new(channel).max_decoding_message_size(MAX_MESSAGE_BYTES);
        let shared = client.clone();
        let call = move |records| provider_records(shared.clone(), records);
        Self { client, shared_calls: Batcher::new(SHARED_CALLS_IN_FLIGHT, MAX_SHARING_RECORDS, call) }
    }

    pub(crate) async fn head(&self, head: Vec<u8>) -> Result<Verdict, Status> {
        let reply = self.client.clone().verify_heads(VerifyHeadsRequest { heads: vec![head] }).await;
        Ok(verdicts(reply, 1)?.remove(0))
    }

    pub(crate) async fn peer_record(&self, envelope: Vec<u8>) -> Result<Verdict, Status> {
        let reply =
            self.client.clone().verify_peer_records(VerifyPeerRecordsRequest { envelopes: vec![envelope] }).await;
        Ok(verdicts(reply, 1)?.remove(0))
    }

    pub(crate) async fn advertisements(&self, advertisements: Vec<Block>) -> Result<Vec<Verdict>, Status> {
        let count = advertisements.len();
        verdicts(self.client.clone().verify_advertisements(VerifyAdvertisementsRequest { advertisements }).await, count)
    }

    pub(crate) async fn provider_records(&self, mut records: Vec<SignedPayload>) -> Result<Vec<Verdict>, Status> {
        match &records[..] {
            [only] if only.payload.len() + only.signature.len() <= MAX_SHARED_BYTES => {
                Ok(vec![self.shared_calls.get(records.remove(0)).await?])
            }
            _ => provider_records(self.client.clone(), records).await,
        }
    }
}

async fn provider_records(
    mut client: VerifierClient<Channel>,
    records: Vec<SignedPayload>,
) -> Result<Vec<Verdict>, Status> {
    let count = records.len();
    verdicts(client.verify_provider_records(VerifyProviderRecordsRequest { records }).await, count)
}

/// A failed call says nothing about the signatures, so its code must never reach a publisher as a refusal.
fn verdicts(reply: Result<Response<Verdicts>, Status>, expected: usize) -> Result<Vec<Verdict>, Status> {
    let reply = reply.map_err(|status| {
        tracing::warn!(%status, "the verifier did not answer");
        Status::unavailable("the verifier is out of reach")
    })?;
    let verdicts = reply.into_inner().verdicts.into_iter().map_while(|verdict| match verdict.outcome? {
        Outcome::Signer(signer) => {
            Some(Ok(Signer { peer: signer.peer_id.parse().ok()?, public_key: signer.public_key }))
        }
        Outcome::Problem(problem) => Some(Err(problem)),
    });
    Some(Vec::from_iter(verdicts))
        .filter(|verdicts| verdicts.len() == expected)
        .ok_or_else(|| Status::internal("the verifier did not give one verdict per signature"))
}
