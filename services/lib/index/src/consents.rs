//! The index's copy of what the well-known verifier said of each HTTP address in use, so that reads need no call.

use std::{collections::HashMap, time::Duration};

use sqlx::{PgConnection, PgPool};

/// If the answer to a claimed row is never recorded, it is due again after this long.
const CLAIM: Duration = Duration::from_secs(5);

/// The way that an address came in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Source {
    /// A signed PUT.
    Put,
    /// An advertisement or a registration.
    Ipni,
}

impl Source {
    fn name(self) -> &'static str {
        match self {
            Self::Put => "put",
            Self::Ipni => "ipni",
        }
    }
}

/// What to do about a host's consent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Mode {
    /// Serve an HTTP address only while its host consents
    Enforce,
    /// Ask the host and show its answer, but serve the address either way
    Observe,
    /// Do not ask
    Off,
}

/// The mode for each source. The ingester and the finder need the same.
#[derive(clap::Args, Clone, Copy, Debug)]
#[group(id = "consent-modes")]
#[command(next_help_heading = "Consent of HTTP hosts")]
pub struct Modes {
    /// For HTTP addresses in signed PUTs, whose hosts list peers in /.well-known/libp2p/amino/providers
    #[arg(long, env = "WAYPOST_WELLKNOWN_PUT", value_name = "MODE", default_value = "enforce", ignore_case = true)]
    wellknown_put: Mode,

    /// For HTTP addresses from IPNI, whose hosts list peers in /.well-known/libp2p/ipni/providers
    #[arg(long, env = "WAYPOST_WELLKNOWN_IPNI", value_name = "MODE", default_value = "observe", ignore_case = true)]
    wellknown_ipni: Mode,
}

impl Modes {
    /// The mode for addresses that came in this way.
    pub fn of(&self, source: Source) -> Mode {
        match source {
            Source::Put => self.wellknown_put,
            Source::Ipni => self.wellknown_ipni,
        }
    }
}

/// A peer and one of its HTTP addresses.
pub type PeerAddress = (String, String);

/// Notes addresses as awaiting a verdict, unless they are known. Call it in the transaction that stores them.
pub async fn expect(transaction: &mut PgConnection, source: Source, named: &[PeerAddress]) -> sqlx::Result<()> {
    if named.is_empty() {
        return Ok(());
    }
    // The share lock keeps a known row from being deleted as unused before this transaction shows that it is used.
    let statement = "insert into http_consents (source, peer, address)
        select $1, peer, address from unnest($2::text[], $3::text[]) as named (peer, address)
        where not exists (
            select from http_consents where peer = named.peer and source = $1 and address = named.address for key share
        )
        order by peer, address on conflict do nothing";
    let (peers, addresses) = columns(named);
    sqlx::query(statement).bind(source.name()).bind(peers).bind(addresses).execute(transaction).await.map(drop)
}

macro_rules! is_in_use {
    () => {
        "case c.source when 'put' then
            exists (select from put_peers where id = c.peer and expires_at > now() and c.address = any(addresses) offset 0)
        else
            exists (select from providers where id = c.peer and c.address = any(addresses) offset 0)
            or exists (select from extended_members where peer = c.peer and c.address = any(addresses) offset 0)
        end"
    };
}

/// Claims up to `most` rows that are due, and returns those in use. The others are deleted, and counted.
pub async fn claim_due(pool: &PgPool, source: Source, most: usize) -> sqlx::Result<(Vec<PeerAddress>, usize)> {
    let statement = concat!(
        "update http_consents c set ask_at = now() + make_interval(secs => $3) where ctid = any(array(
            select ctid from http_consents where source = $1 and ask_at <= now()
            order by ask_at limit $2 for no key update skip locked
        )) returning peer, address, ",
        is_in_use!()
    );
    let query = sqlx::query_as(statement).bind(source.name()).bind(most as i64).bind(CLAIM.as_secs_f64());
    let due: Vec<(String, String, bool)> = query.fetch_all(pool).await?;
    let (mut used, mut unused) = (Vec::new(), Vec::new());
    for (peer, address, is_in_use) in due {
        if is_in_use { &mut used } else { &mut unused }.push((peer, address));
    }
    if !unused.is_empty() {
        delete_unused(pool, source, &unused).await?;
    }
    Ok((used, unused.len()))
}

/// Locks first and checks again in a second statement, which then sees every transaction that named a locked row.
async fn delete_unused(pool: &PgPool, source: Source, unused: &[PeerAddress]) -> sqlx::Result<()> {
    let mut transaction = pool.begin().await?;
    let lock = "select c.ctid::text from unnest($2::text[], $3::text[]) as named (peer, address) cross join lateral (
        select ctid from http_consents where peer = named.peer and source = $1 and address = named.address
        for update skip locked) c";
    let (peers, addresses) = columns(unused);
    let locked: Vec<String> =
        sqlx::query_scalar(lock).bind(source.name()).bind(peers).bind(addresses).fetch_all(&mut *transaction).await?;
    let delete = concat!("delete from http_consents c where ctid = any($1::text[]::tid[]) and not ", is_in_use!());
    sqlx::query(delete).bind(locked).execute(&mut *transaction).await?;
    transaction.commit().await
}

/// What the well-known verifier said of one address.
pub struct Answer {
    /// Zero if there is no consent.
    pub granted_for: Duration,
    /// Why there is none. Empty while the host has yet to answer.
    pub reason: String,
    pub ask_again_in: Duration,
}

/// Stores one answer for each of the claimed rows.
pub async fn record(pool: &PgPool, source: Source, claimed: &[PeerAddress], answers: &[Answer]) -> sqlx::Result<()> {
    let statement =
        "update http_consents c set reason = a.reason, ask_at = now() + make_interval(secs => a.ask_again_in),
            granted_until = case when a.granted_for > 0 then now() + make_interval(secs => a.granted_for) end
        from unnest($2::text[], $3::text[], $4::float8[], $5::text[], $6::float8[])
            as a (peer, address, granted_for, reason, ask_again_in)
        where c.ctid = (select ctid from http_consents where peer = a.peer and source = $1 and address = a.address)";
    let (peers, addresses) = columns(claimed);
    sqlx::query(statement)
        .bind(source.name())
        .bind(peers)
        .bind(addresses)
        .bind(Vec::from_iter(answers.iter().map(|answer| answer.granted_for.as_secs_f64())))
        .bind(Vec::from_iter(answers.iter().map(|answer| &answer.reason)))
        .bind(Vec::from_iter(answers.iter().map(|answer| answer.ask_again_in.as_secs_f64())))
        .execute(pool)
        .await
        .map(drop)
}

/// Makes every address that contains `host` due. A false match costs only a question.
pub async fn ask_again(pool: &PgPool, host: &str) -> sqlx::Result<()> {
    let statement = "update http_consents set ask_at = now() where ctid = any(array(
        select ctid from http_consents where strpos(lower(address), $1) > 0 for no key update skip locked))";
    sqlx::query(statement).bind(host).execute(pool).await.map(drop)
}

/// Where an address stands with its host.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Consent {
    Granted,
    /// The host has yet to answer.
    Pending,
    Refused(String),
}

impl Consent {
    /// Why an address with this standing is withheld under [`Mode::Enforce`], if it is.
    pub fn objection(&self) -> Option<String> {
        match self {
            Self::Granted => None,
            Self::Pending => Some("it is withheld until its host's well-known file has been checked".to_owned()),
            Self::Refused(reason) => Some(format!("its host has not consented: {reason}")),
        }
    }
}

/// The standing of some addresses from one source.
#[derive(Default)]
pub struct Consents(HashMap<PeerAddress, Consent>);

impl Consents {
    /// Reads the rows for these addresses.
    pub async fn load(connection: &mut PgConnection, source: Source, named: &[PeerAddress]) -> sqlx::Result<Self> {
        if named.is_empty() {
            return Ok(Self::default());
        }
        let statement = "select named.peer, named.address, coalesce(granted_until > now(), false), reason
            from unnest($2::text[], $3::text[]) as named (peer, address) cross join lateral (
                select granted_until, reason from http_consents
                where peer = named.peer and source = $1 and address = named.address offset 0
            ) c";
        let (peers, addresses) = columns(named);
        let rows: Vec<(String, String, bool, String)> =
            sqlx::query_as(statement).bind(source.name()).bind(peers).bind(addresses).fetch_all(connection).await?;
        let standings = rows.into_iter().map(|(peer, address, is_granted, reason)| match is_granted {
            true => ((peer, address), Consent::Granted),
            false if reason.is_empty() => ((peer, address), Consent::Pending),
            false => ((peer, address), Consent::Refused(reason)),
        });
        Ok(Self(standings.collect()))
    }

    /// An address without a row is pending.
    pub fn of(&self, peer: &str, address: &str) -> &Consent {
        self.0.get(&(peer.to_owned(), address.to_owned())).unwrap_or(&Consent::Pending)
    }
}

fn columns(rows: &[PeerAddress]) -> (Vec<&str>, Vec<&str>) {
    rows.iter().map(|(peer, address)| (peer.as_str(), address.as_str())).unzip()
}
