//! The verifier service: checks signatures in batches. It holds no state and decides no policy.

#![warn(missing_docs)]

use opentelemetry::{KeyValue, metrics::Counter};
use tonic::{Request, Response, Status};
use waypost_formats::{
    PublicKey,
    advertisement::Advertisement,
    block::cid_from_bytes,
    head::SignedHead,
    name::{Form, Record},
    peer_record, signed_json,
};
use waypost_proto::{
    Block, MAX_MESSAGE_BYTES, NameForm, NameRecord, SignedPayload, Signer, Verdict, Verdicts,
    VerifyAdvertisementsRequest, VerifyHeadsRequest, VerifyNameRecordsRequest, VerifyPeerRecordsRequest,
    VerifyProviderRecordsRequest,
    verdict::Outcome,
    verifier_server::{Verifier, VerifierServer},
};

/// A lone item up to this size is checked on the caller's task, which is quicker than waking a thread. A larger one
/// could hold hundreds of signatures.
const MAX_INLINE_BYTES: usize = 16 << 10;

/// The gRPC service, ready to be added to a server.
pub fn service() -> VerifierServer<Service> {
    let signatures = opentelemetry::global::meter("waypost")
        .u64_counter("waypost.verifier.signatures")
        .with_description("Signed things checked, by kind and outcome")
        .build();
    VerifierServer::new(Service { signatures })
        .max_decoding_message_size(MAX_MESSAGE_BYTES)
        .max_encoding_message_size(MAX_MESSAGE_BYTES)
}

/// The implementation behind [`service`].
#[derive(Debug)]
pub struct Service {
    signatures: Counter<u64>,
}

type Reply = Result<Response<Verdicts>, Status>;

#[tonic::async_trait]
impl Verifier for Service {
    async fn verify_heads(&self, request: Request<VerifyHeadsRequest>) -> Reply {
        self.judge("head", request.into_inner().heads, Vec::len, |head| SignedHead::decode(head)?.verify()).await
    }

    async fn verify_advertisements(&self, request: Request<VerifyAdvertisementsRequest>) -> Reply {
        let check = |block: &Block| Advertisement::decode(&cid_from_bytes(&block.cid)?, &block.data)?.verify();
        self.judge("advertisement", request.into_inner().advertisements, |block| block.data.len(), check).await
    }

    async fn verify_provider_records(&self, request: Request<VerifyProviderRecordsRequest>) -> Reply {
        let check =
            |record: &SignedPayload| signed_json::verify(&record.public_key, &record.payload, &record.signature);
        self.judge("provider record", request.into_inner().records, |record| record.payload.len(), check).await
    }

    async fn verify_peer_records(&self, request: Request<VerifyPeerRecordsRequest>) -> Reply {
        self.judge("peer record", request.into_inner().envelopes, Vec::len, |envelope| peer_record::verify(envelope))
            .await
    }

    async fn verify_name_records(&self, request: Request<VerifyNameRecordsRequest>) -> Reply {
        let check = |item: &NameRecord| {
            let form = if item.form() == NameForm::Json { Form::Json } else { Form::Protobuf };
            Record::parse(form, &item.record)?.verify(&item.name.parse()?)
        };
        self.judge("name record", request.into_inner().records, |item| item.record.len(), check).await
    }
}

impl Service {
    async fn judge<T: Send + 'static>(
        &self,
        kind: &'static str,
        items: Vec<T>,
        size: fn(&T) -> usize,
        check: fn(&T) -> waypost_formats::Result<PublicKey>,
    ) -> Reply {
        let is_quick = items.len() <= 1 && items.iter().all(|item| size(item) <= MAX_INLINE_BYTES);
        let check_all = move || Vec::from_iter(items.iter().map(check).map(verdict));
        let verdicts = if is_quick {
            check_all()
        } else {
            tokio::task::spawn_blocking(check_all).await.map_err(|error| Status::internal(error.to_string()))?
        };
        let valid = verdicts.iter().filter(|verdict| matches!(verdict.outcome, Some(Outcome::Signer(_)))).count();
        for (outcome, count) in [("valid", valid), ("invalid", verdicts.len() - valid)] {
            self.signatures.add(count as u64, &[KeyValue::new("kind", kind), KeyValue::new("outcome", outcome)]);
        }
        Ok(Response::new(Verdicts { verdicts }))
    }
}

fn verdict(checked: waypost_formats::Result<PublicKey>) -> Verdict {
    let outcome = match checked {
        Ok(key) => Outcome::Signer(Signer { peer_id: key.to_peer_id().to_base58(), public_key: key.encode_protobuf() }),
        Err(problem) => Outcome::Problem(problem.to_string()),
    };
    Verdict { outcome: Some(outcome) }
}
