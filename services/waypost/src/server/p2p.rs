//! Starting the libp2p host, alone or within `serve`.

use waypost_index::consents::{Mode, Modes, Source};

use crate::key_file::KeyFile;

/// The identity of `--p2p-key`, if that was given.
pub fn key(config: &waypost_p2p::Config) -> anyhow::Result<Option<waypost_formats::Keypair>> {
    config.p2p_key.clone().map(|path| KeyFile::at(path).load()).transpose()
}

/// The DHT shares the mode of signed PUTs, as it does their well-known file.
pub fn enforces_consent(modes: Modes) -> bool {
    modes.of(Source::Put) == Mode::Enforce
}

/// Refuses a flag of the edge that would silently do nothing.
pub fn check_needless(edge: &waypost_edge::Config, remedy: &str) -> anyhow::Result<()> {
    edge.elsewhere.needs_p2p().map_or(Ok(()), |flag| anyhow::bail!("{flag} needs libp2p; add {remedy}"))
}
