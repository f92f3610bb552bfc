//! Lookups by multihash: many at once when each has few records, or one as a stream.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use futures::FutureExt;
use opentelemetry::KeyValue;
use prost::Message;
use tonic::Status;
use waypost_index::{
    lookup::{self, Limits, Matches, Probed},
    outline::Outlines,
};
use waypost_policy::Subject;
use waypost_proto::{Found, Record, Records};

use crate::{Finder, records::Resolved, service::Outlet, session::Session};

/// One query runs while the last one's rows are read. More would only make the batches smaller.
pub(crate) const QUERIES_IN_FLIGHT: usize = 2;
/// A multihash with this many contexts or peers, or this many bytes of records, is streamed instead.
const BATCHED_MATCHES: usize = 128;
const BATCHED_BYTES: usize = 32 << 10;
/// Contexts or peers resolved at once for a stream, and the size at which a message is sent.
const STREAMED_MATCHES: usize = 1_000;
const STREAMED_BYTES: usize = 256 << 10;

/// Answers several requests, each a list of multihashes, with the same queries.
pub(crate) async fn batch(finder: Arc<Finder>, requests: Vec<Vec<Vec<u8>>>) -> Result<Vec<Vec<Found>>, Status> {
    let all: usize = requests.iter().map(Vec::len).sum();
    let (mut distinct, mut known) = (Vec::with_capacity(all), HashMap::with_capacity(all));
    let places = Vec::from_iter(requests.iter().flatten().map(|multihash| {
        *known.entry(multihash).or_insert_with(|| {
            distinct.push(multihash.as_slice());
            distinct.len() - 1
        })
    }));
    finder.traffic.count(all);
    let wanted = (&finder.outlines, distinct);
    let read = finder.lookups.read_unchecked(&wanted, |session, (outlines, all)| load(session, outlines, all).boxed());
    let (matches, resolved) = read.await?;
    let mut answers = places.into_iter().map(|place| found(&matches[place], &resolved));
    let answers: Vec<Vec<_>> = requests.iter().map(|request| answers.by_ref().take(request.len()).collect()).collect();
    let hits = answers.iter().flatten().filter(|found| found.use_find_all || !found.records.is_empty()).count();
    finder.looked_up.add(hits as u64, &[KeyValue::new("result", "hit")]);
    finder.looked_up.add((all - hits) as u64, &[KeyValue::new("result", "miss")]);
    Ok(answers)
}

async fn load(
    session: &mut Session,
    outlines: &Outlines,
    multihashes: &[&[u8]],
) -> sqlx::Result<(Vec<Matches>, Resolved)> {
    let Session { connection, salt, .. } = session;
    let limits = Limits { contexts: BATCHED_MATCHES, peers: BATCHED_MATCHES };
    let Probed { mut matches, policy_version, state } =
        lookup::probe(connection, salt, outlines, multihashes, limits).await?;
    session.follow_policy(policy_version).await?;
    session.contexts.follow(state);

    let hits = matches
        .iter_mut()
        .zip(multihashes)
        .filter(|(found, _)| !found.contexts.is_empty() || !found.put_peers.is_empty());
    let (hits, subjects): (Vec<_>, Vec<_>) =
        hits.map(|(found, multihash)| (found, Subject::Content(multihash))).unzip();
    for (found, is_denied) in
        hits.into_iter().zip(session.policy.denylists.deny(&mut session.connection, &subjects).await?)
    {
        if is_denied {
            *found = Matches::default();
        }
    }

    let whole = || matches.iter().filter(|matches| !matches.truncated);
    let numbers: Vec<i64> = whole().flat_map(|matches| &matches.contexts).copied().collect();
    let peers: Vec<&str> = whole().flat_map(|matches| &matches.put_peers).map(String::as_str).collect();
    let resolved = Resolved::load(session, &numbers, &peers).await?;
    Ok((matches, resolved))
}

fn found(matches: &Matches, resolved: &Resolved) -> Found {
    let too_many = Found { records: Vec::new(), use_find_all: true };
    if matches.truncated {
        return too_many;
    }
    let (mut seen, mut bytes) = (HashSet::new(), 0);
    let puts = matches.put_peers.iter().filter_map(|peer| resolved.put_record(peer));
    let advertised = matches.contexts.iter().flat_map(|&number| resolved.context_records(number, &mut seen));
    let records: Option<_> = puts
        .chain(advertised)
        .map(|record| {
            bytes += record.encoded_len();
            (bytes <= BATCHED_BYTES).then_some(record)
        })
        .collect();
    records.map_or(too_many, |records| Found { records, use_find_all: false })
}

pub(crate) async fn denied(finder: &Finder, multihashes: &[Vec<u8>]) -> Result<Vec<bool>, Status> {
    if multihashes.is_empty() {
        return Ok(Vec::new());
    }
    let subjects = Vec::from_iter(multihashes.iter().map(|multihash| Subject::Content(multihash)));
    finder
        .others
        .read(&subjects, |session, subjects| session.policy.denylists.deny(&mut session.connection, subjects).boxed())
        .await
}

pub(crate) async fn blocked(finder: &Finder, peers: &[String]) -> Result<Vec<bool>, Status> {
    if peers.is_empty() {
        return Ok(Vec::new());
    }
    let read = finder.others.read(peers, |session, peers| {
        Box::pin(async { Ok(peers.iter().map(|peer| !session.policy.allows(peer)).collect()) })
    });
    read.await
}

/// Streams every record of one multihash. No connection is held while the reader is awaited.
pub(crate) async fn all(finder: Arc<Finder>, multihash: Vec<u8>, outlet: Outlet<Records>) -> Result<(), Status> {
    if denied(&finder, std::slice::from_ref(&multihash)).await?[0] {
        return Ok(());
    }
    let mut after = String::new();
    loop {
        let wanted = (&multihash, &after);
        let read = finder.others.read(&wanted, |session, (multihash, after)| {
            Box::pin(async move {
                let peers =
                    lookup::put_peers_after(&mut session.connection, multihash, after, STREAMED_MATCHES).await?;
                let ids: Vec<_> = peers.iter().map(String::as_str).collect();
                Ok((Resolved::load(session, &[], &ids).await?, peers))
            })
        });
        let (resolved, mut peers) = read.await?;
        send(&outlet, peers.iter().filter_map(|peer| resolved.put_record(peer))).await?;
        if peers.len() < STREAMED_MATCHES {
            break;
        }
        after = peers.pop().unwrap_or_default();
    }

    let limits = Limits { contexts: waypost_index::MAX_CONTEXTS_PER_MULTIHASH, peers: 0 };
    let probed = finder.others.read(&multihash, |Session { connection, salt, .. }, multihash| {
        lookup::probe_one(connection, salt, multihash, limits).boxed()
    });
    let numbers = probed.await?.contexts;
    let mut seen = HashSet::new();
    for numbers in numbers.chunks(STREAMED_MATCHES) {
        let resolved =
            finder.others.read(numbers, |session, numbers| Resolved::load(session, numbers, &[]).boxed()).await?;
        send(&outlet, numbers.iter().flat_map(|&number| resolved.context_records(number, &mut seen))).await?;
    }
    Ok(())
}

async fn send(outlet: &Outlet<Records>, all: impl Iterator<Item = Record>) -> Result<(), Status> {
    let (mut records, mut bytes) = (Vec::new(), 0);
    for record in all {
        bytes += record.encoded_len();
        records.push(record);
        if bytes >= STREAMED_BYTES {
            outlet.send(Records { records: std::mem::take(&mut records) }).await?;
            bytes = 0;
        }
    }
    if records.is_empty() { Ok(()) } else { outlet.send(Records { records }).await }
}
