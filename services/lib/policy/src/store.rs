//! Changes to the rules, within the caller's transaction. Each locks the version first, which keeps two changes apart.

use std::collections::{BTreeMap, BTreeSet};

use sqlx::{PgConnection, PgPool};

use crate::folder::Files;

const RULES_AT_ONCE: usize = 20_000;

async fn raise_version(transaction: &mut PgConnection) -> sqlx::Result<()> {
    sqlx::query("update policy set version = version + 1").execute(transaction).await.map(drop)
}

/// One part of the admin's rule for a peer. `None` leaves that part to the files and the default.
#[derive(Clone, Copy)]
pub enum PeerRule {
    Allows(Option<bool>),
    Quota(Option<i64>),
}

/// Sets one part of the admin's rule for a peer.
pub async fn set_peer_rule(transaction: &mut PgConnection, peer: &str, rule: PeerRule) -> sqlx::Result<()> {
    let (is_quota, allows, quota) = match rule {
        PeerRule::Allows(allows) => (false, allows, None),
        PeerRule::Quota(quota) => (true, None, quota),
    };
    raise_version(transaction).await?;
    let statement = "insert into peer_rules as r (peer, is_from_admin, allows, quota) values ($1, true, $3, $4)
        on conflict (peer, is_from_admin) do update set
            allows = case when $2 then r.allows else $3 end, quota = case when $2 then $4 else r.quota end";
    sqlx::query(statement).bind(peer).bind(is_quota).bind(allows).bind(quota).execute(&mut *transaction).await?;
    let tidy = "delete from peer_rules where peer = $1 and allows is null and quota is null";
    sqlx::query(tidy).bind(peer).execute(&mut *transaction).await?;
    Ok(())
}

/// Names a publisher for a provider, or takes back the admin's naming.
pub async fn name_publisher(
    transaction: &mut PgConnection,
    provider: &str,
    publisher: &str,
    is_named: bool,
) -> sqlx::Result<()> {
    let statement = match is_named {
        true => "insert into named_publishers values ($1, $2, true) on conflict do nothing",
        false => "delete from named_publishers where provider = $1 and publisher = $2 and is_from_admin",
    };
    raise_version(transaction).await?;
    sqlx::query(statement).bind(provider).bind(publisher).execute(&mut *transaction).await?;
    Ok(())
}

/// Records why the files cannot be applied. The rules from before stay.
pub async fn set_files_error(pool: &PgPool, error: &str) -> sqlx::Result<()> {
    sqlx::query("update policy set files_error = $1").bind(error).execute(pool).await.map(drop)
}

/// Why the files as they are now could not be applied.
pub async fn files_error(pool: &PgPool) -> sqlx::Result<Option<String>> {
    sqlx::query_scalar("select files_error from policy").fetch_one(pool).await
}

/// Replaces all rules that came from files, unless they came from these very files. Returns whether it did.
pub async fn apply_files(transaction: &mut PgConnection, files: &Files) -> sqlx::Result<bool> {
    let statement = "update policy set files_error = null returning files_digest = $1";
    if sqlx::query_scalar(statement).bind(&files.digest).fetch_one(&mut *transaction).await? {
        return Ok(false);
    }
    let clear = "delete from peer_rules where not is_from_admin; delete from named_publishers where not is_from_admin;
        delete from deny_rules";
    sqlx::raw_sql(clear).execute(&mut *transaction).await?;

    let peers = Vec::from_iter(BTreeSet::from_iter(files.verdicts.keys().chain(files.quotas.keys())));
    sqlx::query("insert into peer_rules select peer, false, allows, quota from unnest($1::text[], $2::bool[], $3::bigint[]) as r (peer, allows, quota)")
        .bind(&peers)
        .bind(Vec::from_iter(peers.iter().map(|&peer| files.verdicts.get(peer).copied())))
        .bind(Vec::from_iter(peers.iter().map(|&peer| files.quotas.get(peer).copied())))
        .execute(&mut *transaction)
        .await?;
    let (providers, publishers): (Vec<_>, Vec<_>) = files.named_publishers.iter().cloned().unzip();
    let statement = "insert into named_publishers select *, false from unnest($1::text[], $2::text[])";
    sqlx::query(statement).bind(providers).bind(publishers).execute(&mut *transaction).await?;

    let last_by_key: BTreeMap<_, _> =
        (0_i64..).zip(&files.deny_rules).map(|(place, rule)| (&rule.key, (place, rule.allows))).collect();
    for rules in Vec::from_iter(&last_by_key).chunks(RULES_AT_ONCE) {
        let (keys, places, allows): (Vec<_>, Vec<_>, Vec<_>) =
            rules.iter().map(|(key, (place, allows))| (key.as_slice(), *place, *allows)).collect();
        let statement = "insert into deny_rules select * from unnest($1::bytea[], $2::bigint[], $3::boolean[])";
        sqlx::query(statement).bind(keys).bind(places).bind(allows).execute(&mut *transaction).await?;
    }

    let statement = "update policy set version = version + 1, blocks_by_default = $1, default_quota = $2,
        deny_rules = $3, deny_hashes = $4, files_digest = $5";
    sqlx::query(statement)
        .bind(files.blocks_by_default)
        .bind(files.default_quota)
        .bind(last_by_key.len() as i64)
        .bind(Vec::from_iter(BTreeSet::from_iter(files.deny_rules.iter().filter_map(|rule| rule.hash.as_ref()))))
        .bind(&files.digest)
        .execute(&mut *transaction)
        .await?;
    Ok(true)
}
