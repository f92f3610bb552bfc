//! Denylists in the compact format (IPIP-383), as far as they name whole CIDs and IPNS keys.

use cid::CidGeneric;
use multibase::Base;
use serde::Deserialize;
use sha2::{Digest, Sha256, Sha512};

use crate::{
    Error, Result,
    error::{quote, refuse},
    multihash::{self, SHA2_256},
    peer,
};

const MAX_HEADER_BYTES: usize = 1 << 20;
/// The prefix that stands for the legacy hash, which is no multihash.
const LEGACY: &[u8] = b"legacy";
const LIBP2P_KEY: u64 = 0x72;
/// A legacy rule hashes a CID with its codec, and lookups have only the multihash. These are raw, dag-pb, dag-cbor and
/// dag-json.
const CONTENT_CODECS: [u64; 4] = [0x55, 0x70, 0x71, 0x0129];

/// What a rule can be about. Each holds a multihash.
#[derive(Clone, Copy, Debug)]
pub enum Subject<'a> {
    /// A CID under any codec.
    Content(&'a [u8]),
    /// An IPNS name.
    Name(&'a [u8]),
}

/// One line of a list. Of those that match, the last decides.
#[derive(Debug, PartialEq, Eq)]
pub struct Rule {
    /// It matches a subject that has this among its [`Subject::keys`].
    pub key: Vec<u8>,
    /// It lifts an earlier rule.
    pub allows: bool,
    /// For a double-hashed rule, what to pass to [`Subject::keys`].
    pub hash: Option<Vec<u8>>,
}

/// A file's rules, in order.
#[derive(Debug, Default)]
pub struct Denylist {
    /// Those that can match a lookup: rules for paths and domains are left out.
    pub rules: Vec<Rule>,
    /// The lines that are no rule, by number, with the reason.
    pub junk: Vec<(usize, Error)>,
}

impl Subject<'_> {
    /// The keys of all rules that would match, given the `hashes` that the rules use.
    pub fn keys(self, hashes: &[Vec<u8>]) -> Vec<Vec<u8>> {
        let (multihash, codecs) = match self {
            Self::Content(multihash) => (multihash, &CONTENT_CODECS[..]),
            Self::Name(multihash) => (multihash, &[LIBP2P_KEY][..]),
        };
        let mut keys = vec![self.plain_key()];
        for hash in hashes {
            if hash != LEGACY {
                keys.extend(
                    rehash(hash, Base::Base58Btc.encode(multihash).as_bytes()).map(|digest| key(hash, &digest)),
                );
            } else if let Ok(multihash) = cid::multihash::Multihash::<128>::from_bytes(multihash) {
                let texts = codecs.iter().map(|&codec| format!("{}/", CidGeneric::new_v1(codec, multihash)));
                keys.extend(texts.map(|text| key(LEGACY, &Sha256::digest(text))));
            }
        }
        keys
    }

    /// Hashed, as an identity multihash can be longer than a database key.
    fn plain_key(self) -> Vec<u8> {
        match self {
            Self::Content(multihash) => key(b"ipfs", &Sha256::digest(multihash)),
            Self::Name(multihash) => key(b"ipns", &Sha256::digest(multihash)),
        }
    }
}

fn key(kind: &[u8], digest: &[u8]) -> Vec<u8> {
    [kind, digest].concat()
}

/// The digest of `text` by the function and length of a multihash `prefix`.
fn rehash(prefix: &[u8], text: &[u8]) -> Option<Vec<u8>> {
    let (code, length) = unsigned_varint::decode::u64(prefix).ok()?;
    let digest = match code {
        SHA2_256 => Sha256::digest(text).to_vec(),
        0x13 => Sha512::digest(text).to_vec(),
        0x1e => blake3::hash(text).as_bytes().to_vec(),
        0xb220 => blake2b_simd::Params::new().hash_length(32).hash(text).as_bytes().to_vec(),
        _ => return None,
    };
    digest.get(..unsigned_varint::decode::usize(length).ok()?.0).map(<[u8]>::to_vec)
}

/// Reads a file. Only a bad header is an error: one bad line must not lift every other block.
pub fn read(text: &str) -> Result<Denylist> {
    let lines = || text.lines().flat_map(|line| line.split('\r'));
    let mut bytes = 0;
    let mut in_reach = lines().take_while(|line| {
        bytes += line.len() + 1;
        bytes <= MAX_HEADER_BYTES
    });
    let header_lines = in_reach.position(|line| line.trim() == "---");
    if let Some(count) = header_lines {
        check_header(&Vec::from_iter(lines().take(count)).join("\n"))?;
    }

    let mut list = Denylist::default();
    for (number, line) in (1..).zip(lines()).skip(header_lines.map_or(0, |count| count + 1)) {
        // Hints follow the rule, after a space.
        let Some(rule) = line.split_whitespace().next().filter(|rule| !rule.starts_with('#') && *rule != "---") else {
            continue;
        };
        let (allows, rule) = rule.strip_prefix('!').map_or((false, rule), |rule| (true, rule));
        match keys_of_rule(rule) {
            Ok(keys) => list.rules.extend(keys.into_iter().map(|(key, hash)| Rule { key, allows, hash })),
            Err(error) => list.junk.push((number, error)),
        }
    }
    Ok(list)
}

fn check_header(yaml: &str) -> Result<()> {
    #[derive(Deserialize)]
    struct Header {
        version: Option<u32>,
    }
    let header: Option<Header> = serde_saphyr::from_str(yaml)
        .map_err(|cause| Error::because("the header above `---` is not valid YAML", cause))?;
    match header.and_then(|header| header.version) {
        None | Some(1) => Ok(()),
        Some(version) => refuse!("the header says version {version}, and only version 1 is known"),
    }
}

/// A rule's key, and its hash if it is double-hashed.
type Keyed = (Vec<u8>, Option<Vec<u8>>);

fn keys_of_rule(rule: &str) -> Result<Vec<Keyed>> {
    if let Some(hashed) = rule.strip_prefix("//") {
        return keys_of_hash(hashed);
    }
    let Some((namespace, path)) = rule.strip_prefix('/').and_then(|rule| rule.split_once('/')) else {
        refuse!("{} does not begin with /ipfs/, /ipns/ or //", quote(rule))
    };
    let root = path.trim_end_matches('*').trim_end_matches('/');
    let key = match namespace.to_ascii_lowercase().as_str() {
        "ipfs" if !root.contains('/') => Subject::Content(&multihash::of_cid(root)?).plain_key(),
        "ipns" if !root.contains(['/', '.']) => Subject::Name(&peer::parse(root)?.to_bytes()).plain_key(),
        _ => return Ok(Vec::new()),
    };
    Ok(vec![(key, None)])
}

/// A value that can be read both ways counts as both.
fn keys_of_hash(text: &str) -> Result<Vec<Keyed>> {
    let legacy = hex::decode(text).ok().filter(|digest| digest.len() == 32);
    let modern = Some(text).filter(|text| text.len() <= 128).and_then(|text| {
        let bytes = Base::Base58Btc.decode(text).ok()?;
        let prefix = &bytes[..bytes.len() - multihash::split(&bytes)?.1.len()];
        rehash(prefix, b"").filter(|digest| digest.len() >= 16).map(|_| (bytes.clone(), Some(prefix.to_vec())))
    });
    let keys =
        Vec::from_iter(legacy.map(|digest| (key(LEGACY, &digest), Some(LEGACY.to_vec()))).into_iter().chain(modern));
    if keys.is_empty() {
        refuse!("{} is neither 64 hex digits nor a SHA-2, BLAKE2b-256 or BLAKE3 multihash in base58", quote(text));
    }
    Ok(keys)
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    const V0: &str = "QmVTF1yEejXd9iMgoRTFDxBv7HAz9kuZcQNBzHrceuK9HR";
    const V1: &str = "bafybeiefwqslmf6zyyrxodaxx4vwqircuxpza5ri45ws3y5a62ypxti42e";
    const NAME: &str = "12D3KooWK99VoVxNE7XzyBwXEzW7xhK7Gpv85r9F3V3fyKSUKPH5";

    fn denies(file: &str, subject: Subject) -> bool {
        let rules = read(file).unwrap().rules;
        let keys = subject.keys(&Vec::from_iter(rules.iter().filter_map(|rule| rule.hash.clone())));
        rules.iter().rev().find(|rule| keys.contains(&rule.key)).is_some_and(|rule| !rule.allows)
    }

    fn denies_cid(file: &str, cid: &str) -> bool {
        denies(file, Subject::Content(&multihash::of_cid(cid).unwrap()))
    }

    #[test]
    fn a_whole_cid_is_denied_and_a_path_within_it_is_not() {
        for ending in ["", "/", "/*", " reason:spam"] {
            assert!(denies_cid(&format!("/ipfs/{V1}{ending}"), V1), "{ending}");
        }
        for ending in ["/file", "/file*"] {
            assert!(!denies_cid(&format!("/ipfs/{V1}{ending}"), V1), "{ending}");
        }
        assert!(!denies_cid(&format!("/ipfs/{V1}\n# /ipfs/{V0}"), V0));
    }

    #[test]
    fn both_kinds_of_double_hash_match_the_specifications_examples() {
        let modern = "//QmX9dhRcQcKUw3Ws8485T5a9dtjrSCQaUAHnG4iK9i4ceM";
        let legacy = "//d9d295bde21f422d471a90f2a37ec53049fdf3e5fa3ee2e8f20e10003da429e7";

        assert!(denies_cid(modern, V0) && !denies_cid(modern, V1));
        assert!(denies_cid(legacy, V1) && !denies_cid(legacy, V0));
        assert!(denies_cid(&legacy.to_uppercase(), V1));
    }

    #[test]
    fn the_last_matching_rule_decides_whatever_its_kind() {
        let (plain, hashed) = (format!("/ipfs/{V0}"), "//QmX9dhRcQcKUw3Ws8485T5a9dtjrSCQaUAHnG4iK9i4ceM");

        assert!(!denies_cid(&format!("{hashed}\n!{plain}"), V0));
        assert!(denies_cid(&format!("!{plain}\n{hashed}"), V0));
    }

    #[test]
    fn a_name_is_denied_apart_from_content_with_the_same_multihash() {
        let (file, name) = (format!("/ipns/{NAME}\n/ipns/example.com"), peer::parse(NAME).unwrap().to_bytes());

        assert!(denies(&file, Subject::Name(&name)) && !denies(&file, Subject::Content(&name)));
        assert!(read(&file).unwrap().junk.is_empty());
    }

    #[test]
    fn a_bad_line_is_reported_and_a_bad_header_is_fatal() {
        let list = read(&format!(
            "version: 1\r\nname: ours\r\nother: [1]\r\n---\r\n\r\n{V0}\r\n/ipfs/x\r\n //y\r\n/ipfs/{V0} "
        ))
        .unwrap();
        assert_eq!((list.rules.len(), Vec::from_iter(list.junk.iter().map(|(line, _)| *line))), (1, vec![6, 7, 8]));
        assert!(denies_cid(&format!("---\n/ipfs/{V0}"), V0));

        assert!(read("version: 2\n---\n").unwrap_err().to_string().contains("version 2"));
        assert!(read("name: [\n---\n").unwrap_err().to_string().contains("YAML"));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn no_line_before_a_rule_lifts_it(line in "[!/]{0,3}(ipfs|ipns)?/?[^\r\n-]{0,70}") {
            let file = format!("{line}\n/ipfs/{V0}");
            prop_assert!(denies_cid(&file, V0));
        }
    }
}
