//! `waypost migrate`, for those who change the schema as a step of its own.

use anyhow::Context;
use waypost_index::{Writer, conversion};
use waypost_storage::{Config, Storage, StoreConfig};

use super::{flags::DatabaseUrl, index};
use crate::client::print;

#[derive(clap::Args)]
pub struct Flags {
    #[command(flatten)]
    database: DatabaseUrl,
    #[command(flatten)]
    store: StoreConfig,
}

pub async fn run(flags: Flags) -> anyhow::Result<()> {
    let database = flags.database.database()?;
    database.migrate().await?;
    let writer = Writer::new(&database, Storage::open(&Config::without_cache(flags.store), &database, None)?, false);
    let converted = conversion::run(&database, &writer, |progress| eprintln!("{}", index::describe(progress))).await;
    converted.context("cannot convert the index; run this again to go on from where it stopped")?;
    print("The database is up to date.\n")
}
