//! The flags.

use std::path::PathBuf;

use url::Url;
use waypost_runtime::flags::size;

/// Where segments are kept, and how they are cached.
#[derive(Clone, Debug, clap::Args)]
#[group(id = "storage")]
pub struct Config {
    /// The store.
    #[command(flatten)]
    pub store: StoreConfig,

    /// A folder for local copies of the index's segments, which make lookups quick. It may be deleted at any time
    #[arg(long, env = "WAYPOST_CACHE_DIR", value_name = "FOLDER")]
    pub cache_dir: Option<PathBuf>,

    /// The most disk that this process's cache may take. 13 bytes for each multihash is all it needs; 0 turns it off
    #[arg(long, env = "WAYPOST_CACHE_SIZE", value_name = "SIZE", default_value = "10GiB", value_parser = size)]
    pub cache_size: u64,
}

impl Config {
    /// For a process that answers no lookups.
    pub fn without_cache(store: StoreConfig) -> Self {
        Self { store, cache_dir: None, cache_size: 0 }
    }
}

/// Where segments are kept.
#[derive(Clone, Debug, clap::Args)]
#[group(id = "segment-store")]
pub struct StoreConfig {
    /// Where the index's segments are kept: `postgres`, or `file:///PATH` for a folder that every process shares and
    /// that your backups must then include
    #[arg(
        long,
        env = "WAYPOST_SEGMENT_STORE",
        value_name = "URL",
        default_value = "postgres",
        value_parser = location,
        hide_env_values = true
    )]
    pub(crate) segment_store: Location,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Location {
    Postgres,
    Folder(object_store::path::Path),
}

fn location(text: &str) -> Result<Location, String> {
    const FORMS: &str = "expected `postgres`, or a folder as file:///PATH";
    let text = text.trim();
    if text == "postgres" {
        return Ok(Location::Postgres);
    }
    // The parser would take `file:segments` for `/segments`.
    let url = Url::parse(text).ok().filter(|_| text.starts_with("file:///")).ok_or(FORMS)?;
    if url.query().is_some() || url.fragment().is_some() {
        return Err(format!("{FORMS}, with ? and # percent-encoded"));
    }
    object_store::path::Path::from_url_path(url.path())
        .map(Location::Folder)
        .map_err(|error| format!("{FORMS}: {error}"))
}

#[test]
fn a_store_is_postgres_or_an_absolute_folder() {
    assert_eq!(location("postgres"), Ok(Location::Postgres));
    assert_eq!(location("file:///var/my%20segments/"), Ok(Location::Folder("var/my segments".into())));
    for text in
        ["", "/var", "file:var", "file://var/lib", "file:///a?b", "file:///a//b", "s3://bucket", "postgres://db"]
    {
        assert!(location(text).unwrap_err().contains("file:///PATH"), "{text}");
    }
}
