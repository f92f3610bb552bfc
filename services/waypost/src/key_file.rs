//! The file that holds a user's private key.

use std::{
    fs::{self, DirBuilder, File},
    io::{self, ErrorKind, Read, Write},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt},
    path::{Path, PathBuf},
};

use anyhow::{Context, anyhow};
use waypost_formats::{Keypair, private_key};

/// The flag of every command that uses a key.
#[derive(clap::Args)]
pub struct KeyFile {
    /// The private key's file, in either format of `ipfs key export` [default: waypost/default.key in the user's
    /// config folder]
    #[arg(long, env = "WAYPOST_KEY", value_name = "FILE")]
    key: Option<PathBuf>,
}

impl KeyFile {
    pub fn at(path: PathBuf) -> Self {
        Self { key: Some(path) }
    }

    /// Reads the key, after making an Ed25519 one if there is none.
    pub fn load_or_create(&self) -> anyhow::Result<Keypair> {
        let path = self.path()?;
        if !path.exists() {
            let created = self.create(&private_key::to_protobuf(&Keypair::generate_ed25519())?);
            // Another process may have been quicker.
            created.or_else(|error| if path.exists() { Ok(()) } else { Err(error) })?;
        }
        self.load()
    }

    pub fn path(&self) -> anyhow::Result<PathBuf> {
        let default = || Some(dirs::config_dir()?.join("waypost/default.key"));
        self.key.clone().or_else(default).context("this user has no home folder; name a key file with --key")
    }

    /// Reads the key, and warns if other users can too.
    pub fn load(&self) -> anyhow::Result<Keypair> {
        let path = self.path()?;
        let shown = path.display();
        let (bytes, is_exposed) = read(&path).map_err(|error| match (error.kind(), &self.key) {
            (ErrorKind::NotFound, None) => {
                anyhow!("there is no key at {shown}\nMake one with `waypost key new`, or name another with --key.")
            }
            (ErrorKind::NotFound, Some(_)) => {
                anyhow!("there is no key at {shown}\nCheck --key, or make one with `waypost key new --key {shown}`.")
            }
            _ => anyhow!("cannot read the key at {shown}: {error}\nName a file that you may read with --key."),
        })?;
        let key = private_key::decode(&bytes).map_err(|error| {
            anyhow!("cannot use {shown}: {error}\nName a file from `waypost key new` or `ipfs key export` with --key.")
        })?;
        if is_exposed {
            let _ = writeln!(io::stderr(), "warning: other users can read this key; run `chmod 600 {shown}`");
        }
        Ok(key)
    }

    /// Writes a new file that only its owner can ever have read. An existing one is left alone.
    pub fn create(&self, contents: &[u8]) -> anyhow::Result<()> {
        let path = self.path()?;
        let shown = path.display();
        let failed = |error| anyhow!("cannot write {shown}: {error}\nName another place with --key.");
        if let Some(folder) = path.parent() {
            DirBuilder::new().recursive(true).mode(0o700).create(folder).map_err(failed)?;
        }
        let file = File::options().write(true).create_new(true).mode(0o600).open(&path);
        let mut file = file.map_err(|error| match error.kind() {
            ErrorKind::AlreadyExists => anyhow!(
                "{shown} exists, and a key is never overwritten\nSee it with `waypost key show`, or name a new file \
                 with --key."
            ),
            _ => failed(error),
        })?;
        file.write_all(contents).and_then(|()| file.sync_all()).map_err(|error| {
            // Half a key would block the next attempt.
            let _ = fs::remove_file(&path);
            failed(error)
        })
    }
}

/// The start of the file, up to just past the limit, and whether everyone may read it.
fn read(path: &Path) -> io::Result<(Vec<u8>, bool)> {
    let file = File::open(path)?;
    let metadata = file.metadata()?;
    let mut bytes = Vec::new();
    file.take(private_key::MAX_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok((bytes, metadata.is_file() && metadata.permissions().mode() & 0o004 != 0))
}
