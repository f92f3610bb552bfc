//! Taking content out of the index wholesale. Each call does a bounded part and returns how many rows that was, so it
//! is called until it returns 0.

use std::ops::RangeInclusive;

use sqlx::PgConnection;

const ROWS_AT_ONCE: i64 = 10_000;

/// Removes the contexts that began at these `positions` of a publisher's chain. With `only_staged`, live ones stay.
pub async fn contexts_published_by(
    connection: &mut PgConnection,
    publisher: &str,
    positions: RangeInclusive<i64>,
    only_staged: bool,
) -> sqlx::Result<u64> {
    let statement = "update contexts set state = 'removed', metadata = '' where ctid = any(array(
        select ctid from contexts where publisher = $1 and position between $2 and $3 and state in ('staged', 'live')
            and (state = 'staged' or not $4) is true limit $5))";
    let query = sqlx::query(statement).bind(publisher).bind(positions.start()).bind(positions.end());
    Ok(query.bind(only_staged).bind(ROWS_AT_ONCE).execute(connection).await?.rows_affected())
}

/// Removes a provider's contexts, whoever published them.
pub async fn contexts_of(connection: &mut PgConnection, provider: &str) -> sqlx::Result<u64> {
    let statement = "update contexts set state = 'removed', metadata = '' where ctid = any(array(
        select ctid from contexts where provider = $1 and state = 'live' limit $2))";
    Ok(sqlx::query(statement).bind(provider).bind(ROWS_AT_ONCE).execute(connection).await?.rows_affected())
}

/// Deletes the providers that `peer` is or publishes for, where they have no context left, with their lists.
pub async fn emptied_providers(connection: &mut PgConnection, peer: &str) -> sqlx::Result<u64> {
    macro_rules! emptied {
        () => {
            "with emptied as (
                select id from providers p where id = any(array(
                    select $1 union select id from providers where publisher = $1
                    union select provider from provider_publishers where publisher = $1
                )) and not exists (select from contexts where provider = p.id and state = 'live' offset 0) limit $2
            )"
        };
    }
    let lists = concat!(
        emptied!(),
        "delete from extended_lists where ctid = any(array(select list.ctid from emptied
            cross join lateral (select ctid from extended_lists where provider = emptied.id offset 0) list limit $2))"
    );
    let providers = concat!(
        emptied!(),
        ", pairs as (delete from provider_publishers where provider = any(array(select id from emptied)))
        delete from providers where id = any(array(select id from emptied))"
    );
    match sqlx::query(lists).bind(peer).bind(ROWS_AT_ONCE).execute(&mut *connection).await?.rows_affected() {
        0 => Ok(sqlx::query(providers).bind(peer).bind(ROWS_AT_ONCE).execute(connection).await?.rows_affected()),
        rows => Ok(rows),
    }
}

/// Takes a publisher's contexts off their providers' quotas, as a resync is about to count them again. It does all at
/// once.
pub async fn uncount_published_by(transaction: &mut PgConnection, publisher: &str) -> sqlx::Result<()> {
    sqlx::raw_sql("set local statement_timeout = 0").execute(&mut *transaction).await?;
    let statement = "update contexts set entries = 0 where publisher = $1 and state in ('staged', 'live')";
    sqlx::query(statement).bind(publisher).execute(transaction).await.map(drop)
}

/// Deletes a peer's signed PUTs, and their addresses. Nothing is indexed by peer, so this reads them all, once.
pub async fn puts_of(transaction: &mut PgConnection, peer: &str) -> sqlx::Result<u64> {
    let statement = "select exists (select from put_peers where id = $1 and records > 0)";
    if !sqlx::query_scalar::<_, bool>(statement).bind(peer).fetch_one(&mut *transaction).await? {
        return Ok(0);
    }
    sqlx::raw_sql("set local statement_timeout = 0").execute(&mut *transaction).await?;
    let deleted = sqlx::query("delete from put_records where peer = $1").bind(peer).execute(&mut *transaction).await?;
    sqlx::query("delete from put_peers where id = $1").bind(peer).execute(transaction).await?;
    Ok(deleted.rows_affected())
}
