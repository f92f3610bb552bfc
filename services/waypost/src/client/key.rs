//! `waypost key`: makes and shows the keys that names belong to.

use serde_json::json;
use waypost_formats::{Keypair, name::Name, private_key};

use super::{Output, print};
use crate::key_file::KeyFile;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make an Ed25519 key, in a file that `ipfs key import` takes
    New {
        /// Write PKCS#8 in PEM instead of the libp2p format
        #[arg(long, env = "WAYPOST_PEM", value_parser = clap::builder::BoolishValueParser::new())]
        pem: bool,
        #[command(flatten)]
        flags: Flags,
    },
    /// Print a key's IPNS name and peer ID
    Show(Flags),
}

#[derive(clap::Args)]
pub struct Flags {
    #[command(flatten)]
    file: KeyFile,
    #[command(flatten)]
    output: Output,
}

pub fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Show(flags) => show(&flags.file.load()?, &flags, ""),
        Command::New { pem, flags } => {
            let key = Keypair::generate_ed25519();
            flags.file.create(&if pem {
                private_key::to_pem(&key)?.into()
            } else {
                private_key::to_protobuf(&key)?
            })?;
            show(&key, &flags, "\nKeep a copy of the file: without it, nobody can update this name.\n")
        }
    }
}

fn show(key: &Keypair, flags: &Flags, advice: &str) -> anyhow::Result<()> {
    let peer = key.public().to_peer_id();
    let (name, kind, file) = (Name(peer).to_string(), key.key_type().to_string(), flags.file.path()?);
    let file = file.to_string_lossy();
    if flags.output.json {
        return print(&format!("{}\n", json!({"Name": name, "ID": peer.to_base58(), "Type": kind, "File": file})));
    }
    print(&format!("name     {name}\npeer ID  {peer}\ntype     {kind}\nfile     {file}\n{advice}"))
}
