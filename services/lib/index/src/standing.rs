//! Whether advertisements are served. That is kept for each publisher of a provider, and the provider has the best.

use sqlx::PgConnection;

/// It follows the availability of a publisher. The order is from the best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, sqlx::Type)]
#[sqlx(type_name = "standing", rename_all = "lowercase")]
pub enum Standing {
    Served,
    /// Not yet available for long enough.
    Probation,
    /// Out of reach for too long.
    Unreachable,
    /// Being deleted.
    Purging,
}

/// Sets the standing of all that `publisher` advertises.
pub async fn set(transaction: &mut PgConnection, publisher: &str, standing: Standing) -> sqlx::Result<()> {
    let providers = lock_providers_of(transaction, publisher).await?;
    let statement = "insert into provider_publishers as pair select unnest($1::text[]), $2, $3
        on conflict (provider, publisher) do update set standing = $3 where pair.standing <> $3";
    sqlx::query(statement).bind(&providers).bind(publisher).bind(standing).execute(&mut *transaction).await?;
    take_best(transaction, &providers, false).await
}

/// Hides a provider that is about to be purged, whoever publishes for it.
pub async fn hide_provider(transaction: &mut PgConnection, provider: &str) -> sqlx::Result<()> {
    let statement = "update providers set standing = 'purging' where id = $1";
    sqlx::query(statement).bind(provider).execute(transaction).await.map(drop)
}

/// Forgets that a purged `peer` published for anyone, and shows what others have published for its providers.
pub async fn forget(transaction: &mut PgConnection, peer: &str) -> sqlx::Result<()> {
    let mut providers = lock_providers_of(transaction, peer).await?;
    providers.push(peer.to_owned());
    // If it returns, its positions begin anew.
    let statement = "with pairs as (delete from provider_publishers where publisher = $1)
        update providers set addresses_position = 0 where id = any($2) and addresses_publisher = $1";
    sqlx::query(statement).bind(peer).bind(&providers).execute(&mut *transaction).await?;
    take_best(transaction, &providers, true).await
}

/// Locks providers as a sync does, and returns the standing of what `publisher` advertises for them.
pub async fn lock(transaction: &mut PgConnection, publisher: &str, providers: &[&str]) -> sqlx::Result<Standing> {
    let statement = "select from providers where id = any($1) order by id for update";
    sqlx::query(statement).bind(providers).execute(&mut *transaction).await?;
    let statement = "select max(standing) from provider_publishers where provider = any($1) and publisher = $2";
    let standing: Option<_> =
        sqlx::query_scalar(statement).bind(providers).bind(publisher).fetch_one(transaction).await?;
    Ok(standing.unwrap_or(Standing::Served))
}

async fn lock_providers_of(transaction: &mut PgConnection, publisher: &str) -> sqlx::Result<Vec<String>> {
    let statement = "select id from providers where id = any(array(
            select provider from provider_publishers where publisher = $1 union select id from providers where publisher = $1
        )) order by id for update";
    sqlx::query_scalar(statement).bind(publisher).fetch_all(transaction).await
}

async fn take_best(transaction: &mut PgConnection, providers: &[String], ends_purge: bool) -> sqlx::Result<()> {
    let statement = "update providers p set (standing, publisher) = (
            select standing, publisher from (
                select standing, publisher, 0 as rank from provider_publishers where provider = p.id
                union all select 'served', p.publisher, 1
            ) pair order by rank, standing, publisher <> p.publisher limit 1
        ) where id = any($1) and ($2 or standing <> 'purging')";
    sqlx::query(statement).bind(providers).bind(ends_purge).execute(transaction).await.map(drop)
}
