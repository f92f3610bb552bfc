//! Builds DAGs byte by byte, including those that no importer would.

use std::{collections::HashMap, path::Path};

use cid::multihash::Multihash;
use prost::encoding::{bytes, uint64};
use sha2::{Digest, Sha256};
use waypost_formats::{Cid, hinted_uri::HintedUri};
use waypost_retrieval::{
    Block, Error, Result, Source, Want, inlined,
    save::{Destination, Job},
};

#[derive(Clone, Default)]
pub struct Dag(pub HashMap<Cid, Vec<u8>>);

impl Dag {
    pub fn put(&mut self, codec: u64, data: &[u8]) -> Cid {
        let cid = Cid::new_v1(codec, Multihash::wrap(0x12, &Sha256::digest(data)).unwrap());
        self.0.insert(cid, data.into());
        cid
    }

    pub fn raw(&mut self, data: &[u8]) -> Cid {
        self.put(0x55, data)
    }

    pub fn file(&mut self, parts: &[(Cid, u64)]) -> Cid {
        let mut unixfs = vec![8, 2];
        parts.iter().for_each(|(_, size)| uint64::encode(4, size, &mut unixfs));
        self.node(unixfs, &Vec::from_iter(parts.iter().map(|(cid, _)| ("", *cid))))
    }

    pub fn folder(&mut self, entries: &[(&str, Cid)]) -> Cid {
        self.node(vec![8, 1], entries)
    }

    pub fn symlink(&mut self, target: &str) -> Cid {
        let mut unixfs = vec![8, 4];
        bytes::encode(2, &Vec::from(target), &mut unixfs);
        self.node(unixfs, &[])
    }

    fn node(&mut self, unixfs: Vec<u8>, links: &[(&str, Cid)]) -> Cid {
        let mut node = Vec::new();
        for (name, cid) in links {
            let mut link = Vec::new();
            bytes::encode(1, &cid.to_bytes(), &mut link);
            bytes::encode(2, &Vec::from(*name), &mut link);
            bytes::encode(2, &link, &mut node);
        }
        bytes::encode(1, &unixfs, &mut node);
        self.put(0x70, &node)
    }
}

impl Source for Dag {
    async fn block(&mut self, Want { cid, .. }: Want) -> Result<Block> {
        let stored = self.0.get(&cid).map(|data| Block::Memory(data.clone().into()));
        inlined(&cid).or(stored).ok_or_else(|| Error::NotFound(cid.to_string()))
    }
}

pub fn job<S>(source: S, uri: &HintedUri) -> Job<'_, S> {
    Job { source, uri, as_car: false, max_bytes: 1 << 40, on_size: &|_| {} }
}

pub async fn save(source: impl Source, uri: &HintedUri, path: &Path) -> Result<u64> {
    job(source, uri).to_path(Destination::prepare(path, false)?).await
}
