//! The verifier service: checks signatures in batches. It holds no state and decides no policy.

#![warn(missing_docs)]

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
    VerifierServer::new(Service)
        .max_decoding_message_size(MAX_MESSAGE_BYTES)
        .max_encoding_message_size(MAX_MESSAGE_BYTES)
}

/// The implementation behind [`service`].
#[derive(Debug)]
pub struct Service;

type Reply = Result<Response<Verdicts>, Status>;

#[tonic::async_trait]
impl Verifier for Service {
    async fn verify_heads(&self, request: Request<VerifyHeadsRequest>) -> Reply {
        judge(request.into_inner().heads, Vec::len, |head| SignedHead::decode(head)?.verify()).await
    }

    async fn verify_advertisements(&self, request: Request<VerifyAdvertisementsRequest>) -> Reply {
        let check = |block: &Block| Advertisement::decode(&cid_from_bytes(&block.cid)?, &block.data)?.verify();
        judge(request.into_inner().advertisements, |block| block.data.len(), check).await
    }

    async fn verify_provider_records(&self, request: Request<VerifyProviderRecordsRequest>) -> Reply {
        let check =
            |record: &SignedPayload| signed_json::verify(&record.public_key, &record.payload, &record.signature);
        judge(request.into_inner().records, |record| record.payload.len(), check).await
    }

    async fn verify_peer_records(&self, request: Request<VerifyPeerRecordsRequest>) -> Reply {
        judge(request.into_inner().envelopes, Vec::len, |envelope| peer_record::verify(envelope)).await
    }

    async fn verify_name_records(&self, request: Request<VerifyNameRecordsRequest>) -> Reply {
        let check = |item: &NameRecord| {
            let form = if item.form() == NameForm::Json { Form::Json } else { Form::Protobuf };
            Record::parse(form, &item.record)?.verify(&item.name.parse()?)
        };
        judge(request.into_inner().records, |item| item.record.len(), check).await
    }
}

async fn judge<T: Send + 'static>(
    items: Vec<T>,
    size: fn(&T) -> usize,
    check: fn(&T) -> waypost_formats::Result<PublicKey>,
) -> Reply {
    let is_quick = items.len() <= 1 && items.iter().all(|item| size(item) <= MAX_INLINE_BYTES);
    let check_all = move || items.iter().map(check).map(verdict).collect();
    let verdicts = if is_quick {
        check_all()
    } else {
        tokio::task::spawn_blocking(check_all).await.map_err(|error| Status::internal(error.to_string()))?
    };
    Ok(Response::new(Verdicts { verdicts }))
}

fn verdict(checked: waypost_formats::Result<PublicKey>) -> Verdict {
    let outcome = match checked {
        Ok(key) => Outcome::Signer(Signer { peer_id: key.to_peer_id().to_base58(), public_key: key.encode_protobuf() }),
        Err(problem) => Outcome::Problem(problem.to_string()),
    };
    Verdict { outcome: Some(outcome) }
}
