//! The host's private key, which is kept in Postgres.

use std::time::Duration;

use anyhow::Context;
use waypost_formats::{Keypair, private_key};
use waypost_runtime::postgres::Database;

const PAUSE: Duration = Duration::from_secs(1);

/// Waits for as long as the database or its schema is missing, which readiness reports.
pub(crate) async fn load_or_create(database: &Database) -> anyhow::Result<Keypair> {
    let fresh = private_key::to_protobuf(&Keypair::generate_ed25519())?;
    loop {
        match database.across_failovers(|| stored_or(database, &fresh)).await {
            Ok(stored) => return private_key::decode(&stored).context("the key in the table p2p_identity is damaged"),
            Err(error) => tracing::warn!(%error, "the libp2p identity cannot be read yet"),
        }
        tokio::time::sleep(PAUSE).await;
    }
}

async fn stored_or(database: &Database, fresh: &[u8]) -> sqlx::Result<Vec<u8>> {
    let statement = "insert into p2p_identity as kept (private_key) values ($1)
        on conflict (is_the_one) do update set private_key = kept.private_key returning private_key";
    sqlx::query_scalar(statement).bind(fresh).fetch_one(&mut database.connect("p2p").await?).await
}
