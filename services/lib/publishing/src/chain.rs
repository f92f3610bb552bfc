//! An advertisement chain, kept as the files that an indexer fetches.

use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use waypost_formats::{
    Cid, Keypair, PeerId,
    address::Address,
    advertisement::{Advertisement, MAX_CONTEXT_ID_BYTES, no_entries},
    block,
    head::SignedHead,
    metadata::GATEWAY_HTTP,
    publish::{self, Block, Draft, ENTRIES_PER_CHUNK},
};

use crate::{CHAIN_FOLDER, disk};

#[derive(Clone)]
pub(crate) struct Chain {
    folder: PathBuf,
}

/// What a chain adds up to.
#[derive(Default)]
pub(crate) struct Standing {
    pub head: Option<Cid>,
    pub address: Option<Address>,
    contexts: BTreeSet<Vec<u8>>,
}

impl Chain {
    pub(crate) fn within(folder: &Path) -> Self {
        Self { folder: folder.join(CHAIN_FOLDER) }
    }

    /// `head`, or a block by its CID.
    pub(crate) fn file(&self, name: &str) -> Result<Option<Vec<u8>>> {
        disk::read_if_there(&self.folder.join(name))
    }

    /// The newest advertisement, and who signed for it.
    pub(crate) fn head(&self) -> Result<Option<(Cid, PeerId)>> {
        let Some(bytes) = self.file("head")? else { return Ok(None) };
        let read = SignedHead::decode(&bytes).and_then(|signed| Ok((signed.head, signed.verify()?.to_peer_id())));
        read.map(Some).with_context(|| self.damaged())
    }

    pub(crate) fn standing(&self) -> Result<Standing> {
        let head = self.head()?.map(|(head, _)| head);
        let (mut standing, mut settled, mut next) = (Standing { head, ..Standing::default() }, BTreeSet::new(), head);
        while let Some(cid) = next {
            let data = fs::read(self.folder.join(cid.to_string())).with_context(|| self.damaged())?;
            let read = block::verify(&cid, &data).and_then(|()| Advertisement::decode(&cid, &data));
            let Advertisement { previous, addresses, context_id, is_removal, .. } =
                read.with_context(|| self.damaged())?;
            standing.address = standing.address.or_else(|| Address::parse(addresses.first()?).ok());
            if !context_id.is_empty() && settled.insert(context_id.clone()) && !is_removal {
                standing.contexts.insert(context_id);
            }
            next = previous;
        }
        Ok(standing)
    }

    /// Extends the chain until it offers exactly `roots` at `address`, and returns its head. Since the head is written
    /// last, a crash changes nothing, and the next call does what was left.
    pub(crate) fn offer(
        &self,
        key: &Keypair,
        address: &Address,
        roots: &[Cid],
        blocks_of: impl Fn(&Cid) -> Result<Vec<Cid>>,
    ) -> Result<Option<Cid>> {
        if let Some((_, signer)) = self.head()? {
            let folder = self.folder.display();
            ensure!(signer == key.public().to_peer_id(), "{folder} belongs to {signer}; name its key with --key");
        }
        let before = self.standing()?;
        let mut head = before.head;
        let mut append = |context_id: &[u8], entries: Option<Cid>, is_removal| {
            let (addresses, metadata) = (std::slice::from_ref(address), entries.map_or(&[][..], |_| GATEWAY_HTTP));
            let entries = entries.unwrap_or_else(no_entries);
            let draft = Draft { previous: head, addresses, entries, context_id, metadata, is_removal };
            head = Some(self.store(draft.sign(key)?)?);
            anyhow::Ok(())
        };
        let wanted = BTreeSet::from_iter(roots.iter().map(context_of));
        for context in before.contexts.difference(&wanted) {
            append(context, None, true)?;
        }
        for root in roots.iter().filter(|root| !before.contexts.contains(&context_of(root))) {
            let mut entries = None;
            for chunk in blocks_of(root)?.chunks(ENTRIES_PER_CHUNK) {
                entries = Some(self.store(publish::entry_chunk(chunk, entries)?)?);
            }
            append(&context_of(root), entries, false)?;
        }
        if before.contexts == wanted && before.address.is_some_and(|old| old != *address) {
            append(&[], None, false)?;
        }
        if let Some(head) = head.filter(|head| Some(*head) != before.head) {
            disk::write(&self.folder.join("head"), &publish::signed_head(&head, key)?)?;
        }
        Ok(head)
    }

    fn store(&self, block: Block) -> Result<Cid> {
        disk::write(&self.folder.join(block.cid.to_string()), &block.data).map(|()| block.cid)
    }

    fn damaged(&self) -> String {
        format!("the chain in {} is damaged; restore it, or start afresh in another folder", self.folder.display())
    }
}

fn context_of(root: &Cid) -> Vec<u8> {
    root.to_bytes().into_iter().take(MAX_CONTEXT_ID_BYTES).collect()
}
