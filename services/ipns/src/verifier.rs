//! The calls to the verifier.

use tonic::Status;
use waypost_proto::{NameRecord, VerifyNameRecordsRequest, verdict::Outcome, verifier_client::VerifierClient};
use waypost_runtime::{batch::Batcher, grpc::Channel};

const CALLS_IN_FLIGHT: usize = 4;
const MAX_BATCH: usize = 64;

pub(crate) struct Verifier(Batcher<NameRecord, Option<Outcome>>);

impl Verifier {
    pub(crate) fn new(channel: Channel) -> Self {
        let client = VerifierClient::new(channel);
        Self(Batcher::new(CALLS_IN_FLIGHT, MAX_BATCH, move |records| {
            let mut client = client.clone();
            async move {
                // A failed call says nothing about the signatures, so its code must never pass for a refusal.
                let reply =
                    client.verify_name_records(VerifyNameRecordsRequest { records }).await.map_err(|status| {
                        tracing::warn!(%status, "the verifier did not answer");
                        Status::unavailable("the verifier is out of reach")
                    })?;
                Ok(reply.into_inner().verdicts.into_iter().map(|verdict| verdict.outcome).collect())
            }
        }))
    }

    /// Succeeds only if the name's own key signed the record, and its twin.
    pub(crate) async fn check(&self, record: NameRecord) -> Result<(), Status> {
        match self.0.get(record).await? {
            Some(Outcome::Signer(_)) => Ok(()),
            Some(Outcome::Problem(problem)) => Err(Status::invalid_argument(problem)),
            None => Err(Status::internal("the verifier gave an empty verdict")),
        }
    }
}
