//! The gRPC methods.

use std::time::{Duration, SystemTime};

use opentelemetry::{KeyValue, metrics::Counter};
use sqlx::PgPool;
use tonic::{Code, Request, Response, Status};
use waypost_formats::name::{Form, Name, Record};
use waypost_proto::{
    NameForm, NameMiss, NameRecord, NameVersion, PublishNameResponse, ResolveNameRequest, ResolveNameResponse,
    ServedName, ipns_server::Ipns, resolve_name_response::Outcome,
};
use waypost_runtime::{batch::Batcher, grpc::Channel, postgres::persistently};

use crate::{
    store::{self, Known, Published, Stored},
    verifier::Verifier,
};

const READ_LIMIT: Duration = Duration::from_secs(3);
const WRITE_LIMIT: Duration = Duration::from_secs(5);
const READS_IN_FLIGHT: usize = 2;
const MAX_READ_BATCH: usize = 256;

/// The implementation behind [`crate::service`].
pub struct Service {
    lookups: Batcher<(Name, Form), ResolveNameResponse>,
    writes: PgPool,
    verifier: Verifier,
    puts: Counter<u64>,
}

impl Service {
    pub(crate) fn new(reads: PgPool, writes: PgPool, verifier: Channel) -> Self {
        let lookups = Batcher::new(READS_IN_FLIGHT, MAX_READ_BATCH, move |asked: Vec<_>| {
            let pool = reads.clone();
            async move { persistently(READ_LIMIT, || look_up(&pool, &asked)).await }
        });
        let puts = opentelemetry::global::meter("waypost")
            .u64_counter("waypost.ipns.records")
            .with_description("Name records offered, by outcome")
            .build();
        Self { lookups, writes, verifier: Verifier::new(verifier), puts }
    }

    async fn store(&self, offered: NameRecord) -> Result<Published, Status> {
        let name = offered.name.parse().map_err(invalid)?;
        let record = Record::parse(form(offered.form()), &offered.record).map_err(invalid)?;
        self.verifier.check(offered).await?;
        let expiry = record.claim.expiry;
        if expiry.left(SystemTime::now()).is_none() {
            return Err(Status::invalid_argument(format!("the record expired at {expiry}; sign a new one")));
        }
        if persistently(READ_LIMIT, || store::denied(&self.writes, [&name].into_iter())).await?[0] {
            return Err(Status::permission_denied(format!("{name} is on the operator's denylist")));
        }
        persistently(WRITE_LIMIT, || store::publish(&self.writes, &name, &record)).await
    }
}

#[tonic::async_trait]
impl Ipns for Service {
    async fn publish(&self, request: Request<NameRecord>) -> Result<Response<PublishNameResponse>, Status> {
        let published = self.store(request.into_inner()).await;
        let outcome = match &published {
            Ok(Published { outranked: None, .. }) => "accepted",
            Ok(_) => "outranked",
            Err(status) if status.code() == Code::InvalidArgument => "invalid",
            Err(status) if status.code() == Code::PermissionDenied => "denied",
            Err(_) => "failed",
        };
        self.puts.add(1, &[KeyValue::new("outcome", outcome)]);
        let Published { sequence, outranked } = published?;
        Ok(Response::new(PublishNameResponse { sequence, outranked }))
    }

    async fn resolve(&self, request: Request<ResolveNameRequest>) -> Result<Response<ResolveNameResponse>, Status> {
        let asked = request.into_inner();
        self.lookups.get((asked.name.parse().map_err(invalid)?, form(asked.form()))).await.map(Response::new)
    }
}

async fn look_up(pool: &PgPool, asked: &[(Name, Form)]) -> sqlx::Result<Vec<ResolveNameResponse>> {
    let denied = store::denied(pool, asked.iter().map(|(name, _)| name)).await?;
    let answers =
        store::resolve(pool, asked).await?.into_iter().zip(denied).map(|(known, is_denied)| match is_denied {
            true => ResolveNameResponse { latest: None, outcome: Some(Outcome::Miss(NameMiss::Denied.into())) },
            false => answer(known, SystemTime::now()),
        });
    Ok(answers.collect())
}

fn answer(known: Option<Known>, now: SystemTime) -> ResolveNameResponse {
    let miss = |why: NameMiss| Outcome::Miss(why.into());
    let Some(Known { latest, record }) = known else {
        return ResolveNameResponse { latest: None, outcome: Some(miss(NameMiss::NeverPublished)) };
    };
    let outcome = match record {
        Some(Stored { bytes, expiry, ttl_nanos }) if expiry.left(now).is_some() => {
            Outcome::Record(ServedName { bytes, expiry: expiry.to_string(), ttl_nanos })
        }
        _ if latest.expiry.left(now).is_some() => miss(NameMiss::OtherForm),
        _ => miss(NameMiss::Expired),
    };
    let latest = NameVersion { sequence: latest.sequence, expiry: latest.expiry.to_string() };
    ResolveNameResponse { latest: Some(latest), outcome: Some(outcome) }
}

fn form(form: NameForm) -> Form {
    match form {
        NameForm::Protobuf => Form::Protobuf,
        NameForm::Json => Form::Json,
    }
}

fn invalid(error: waypost_formats::Error) -> Status {
    Status::invalid_argument(error.to_string())
}
