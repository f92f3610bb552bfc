//! Reads a path into a catalog.

mod car;
mod tree;

use std::path::{Path, PathBuf};

use anyhow::Context;
use tempfile::TempDir;

use crate::Catalog;

/// Content that has been read, but not yet published.
pub struct Import {
    /// Its blocks.
    pub catalog: Catalog,
    /// Holds the blocks that link the others, as the catalog's first file. A CAR has its own.
    pub(crate) scratch: Option<TempDir>,
}

impl Import {
    /// Reads a file or a folder as `ipfs add -r --cid-version 1` does, or a CAR if its name ends in `.car` and
    /// `as_file` is false. It refuses a folder that holds any of `own_folders`.
    pub async fn read(path: &Path, as_file: bool, own_folders: &[&Path]) -> anyhow::Result<Self> {
        let source = path.canonicalize().with_context(|| format!("cannot read {}", path.display()))?;
        anyhow::ensure!(source.to_str().is_some(), "the path {} is not UTF-8; rename it", source.display());
        let is_car = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("car"));
        if is_car && source.is_file() && !as_file {
            let advice = || format!("cannot use {} as a CAR (--as-file publishes it as it is)", path.display());
            return Ok(Self { catalog: car::read(source).await.with_context(advice)?, scratch: None });
        }
        let own_folders = Vec::<PathBuf>::from_iter(own_folders.iter().filter_map(|folder| folder.canonicalize().ok()));
        let scratch = tempfile::tempdir().context("cannot make a temporary folder; check TMPDIR")?;
        let nodes = scratch.path().join("nodes");
        let catalog = tokio::task::spawn_blocking(move || tree::read(source, nodes, own_folders)).await??;
        Ok(Self { catalog, scratch: Some(scratch) })
    }
}

/// The CID of an argument that is a CID or a link rather than a path.
pub(crate) fn as_cid(argument: &Path) -> Option<waypost_formats::Cid> {
    Some(waypost_formats::hinted_uri::HintedUri::parse(argument.to_str()?).ok()?.cid)
}
