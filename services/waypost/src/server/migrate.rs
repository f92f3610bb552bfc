//! `waypost migrate`, for those who change the schema as a step of its own.

use super::flags::DatabaseUrl;
use crate::client::print;

#[derive(clap::Args)]
pub struct Flags {
    #[command(flatten)]
    database: DatabaseUrl,
}

pub async fn run(flags: Flags) -> anyhow::Result<()> {
    flags.database.database()?.migrate().await?;
    print("The database is up to date.\n")
}
