//! The file in which an HTTP host lists the peers that may name it as their address (IPIP-501).

use std::collections::BTreeSet;

use url::Url;

use crate::{PeerId, peer, text};

/// The largest file.
pub const MAX_BYTES: usize = 1 << 20;
/// Longer than a peer ID in any base that people use, so a file of long junk lines costs no base58 arithmetic.
const MAX_ID_BYTES: usize = 200;

/// Each routing system has a file of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum System {
    /// The Amino DHT, and signed PUTs, which stand in for it.
    Amino,
    /// IPNI advertisements.
    Ipni,
}

impl System {
    /// Where the origin of `url` keeps this system's file.
    pub fn file_url(self, url: &Url) -> Option<Url> {
        let name = if self == Self::Amino { "amino" } else { "ipni" };
        let origin = matches!(url.scheme(), "http" | "https").then(|| url.origin().ascii_serialization())?;
        format!("{origin}/.well-known/libp2p/{name}/providers").parse().ok()
    }
}

/// What a file says.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Listing {
    /// The peers that it authorises.
    pub peers: BTreeSet<PeerId>,
    /// The numbers of the lines that are neither a peer ID, blank nor a comment.
    pub junk_lines: Vec<usize>,
}

/// Reads one peer ID to a line, as people write them. `None` if this is a web page instead, as many servers send for
/// any path that they do not know.
pub fn read(bytes: &[u8]) -> Option<Listing> {
    let text = text::decode_lossy(bytes);
    let mut listing = Listing::default();
    for (number, line) in (1..).zip(text.lines().flat_map(|line| line.split('\r'))) {
        let entry = line.split('#').next().unwrap_or_default().trim_matches(is_padding);
        match read_id(entry) {
            Some(peer) => drop(listing.peers.insert(peer)),
            None if entry.is_empty() => {}
            None => listing.junk_lines.push(number),
        }
    }
    (!is_web_page(&text)).then_some(listing)
}

/// Spaces, the invisible marks that copying leaves behind, and the quotes and separators of a list or a spreadsheet.
fn is_padding(character: char) -> bool {
    character.is_whitespace()
        || character.is_control()
        || matches!(character, '\u{feff}' | '\u{200b}'..='\u{200f}' | '"' | '\'' | '‘' | '’' | '“' | '”' | ',' | ';')
}

fn read_id(entry: &str) -> Option<PeerId> {
    let id = entry.strip_prefix("/p2p/").unwrap_or(entry);
    if id.is_empty() || id.len() > MAX_ID_BYTES {
        return None;
    }
    // Base32 and base36 mean the same in any case, and editors capitalise the start of a line.
    let ignores_case = id.starts_with(['b', 'B', 'k', 'K']);
    peer::parse(id).ok().or_else(|| peer::parse(&id.to_ascii_lowercase()).ok().filter(|_| ignores_case))
}

fn is_web_page(text: &str) -> bool {
    let start = text.trim_start_matches(is_padding);
    let start = start[..start.floor_char_boundary(1_024)].to_ascii_lowercase();
    start.starts_with('<')
        && ["<!doctype html", "<html", "<head", "<body", "<title", "<h1"].iter().any(|tag| start.contains(tag))
}

#[cfg(test)]
mod tests {
    use multibase::Base;
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;
    use crate::{Cid, Keypair};

    fn peer(seed: u8) -> PeerId {
        Keypair::ed25519_from_bytes([seed; 32]).unwrap().public().to_peer_id()
    }

    fn as_cid(peer: PeerId, base: Base) -> String {
        Cid::new_v1(0x72, *peer.as_ref()).to_string_of_base(base).unwrap()
    }

    fn peers(file: impl AsRef<[u8]>) -> Vec<PeerId> {
        read(file.as_ref()).unwrap().peers.into_iter().collect()
    }

    #[test]
    fn a_peer_is_found_in_every_text_form() {
        let (id, base36) = (peer(1), as_cid(peer(1), Base::Base36Lower));
        let bases = [Base::Base32Lower, Base::Base32Upper, Base::Base36Upper, Base::Base58Btc, Base::Base16Lower];
        let typed = [id.to_base58(), format!("/p2p/{id}"), format!("K{}", &base36[1..]), base36];
        for form in bases.map(|base| as_cid(id, base)).into_iter().chain(typed) {
            assert_eq!(peers(&form), [id], "{form}");
        }
    }

    #[test]
    fn files_as_people_save_them_read_like_clean_ones() {
        let (a, b) = (peer(1), peer(2));
        let clean = peers(format!("{a}\n{b}\n"));
        assert_eq!(clean.len(), 2);
        let windows = format!("\u{feff}{a}\r\n\r\n{b}");
        for file in [
            windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            // As `echo >>` leaves a UTF-16 file.
            windows.encode_utf16().flat_map(u16::to_le_bytes).chain(*b"\n").collect(),
            windows.clone().into_bytes(),
            format!("{a}\r{b}\r").into_bytes(),
            format!("\n\n \t{a}\u{a0} \n\u{200b}\"{b}\",\n").into_bytes(),
            format!("# ours\n{a} # the old node\n<junk>\n{b}").into_bytes(),
            [b"caf\xe9\n", format!("{a}\n{b}").as_bytes()].concat(),
        ] {
            assert_eq!(peers(&file), clean, "{:?}", String::from_utf8_lossy(&file));
        }
    }

    #[test]
    fn a_peer_that_is_only_mentioned_is_not_listed() {
        let id = peer(1);
        let listing = read(format!("# {id}\n\nnot {id}\n{id} is revoked\r\n{id}x").as_bytes()).unwrap();

        assert_eq!(listing, Listing { peers: BTreeSet::new(), junk_lines: vec![3, 4, 5] });
    }

    #[test]
    fn a_web_page_is_no_listing_even_if_it_shows_the_peer() {
        for start in ["<!DOCTYPE html>", "\u{feff}\n <HTML lang=en>", "<?xml version='1.0'?>\n<html>", "<h1>404</h1>"] {
            assert_eq!(read(format!("{start}\n{}\n", peer(1)).as_bytes()), None, "{start}");
        }
    }

    #[test]
    fn the_file_is_at_the_root_of_the_origin() {
        let url = "https://user:secret@Example.com:443/a/b?c#d".parse().unwrap();

        assert_eq!(
            System::Ipni.file_url(&url).unwrap().as_str(),
            "https://example.com/.well-known/libp2p/ipni/providers"
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn no_junk_around_a_line_hides_it(before: Vec<u8>, after: Vec<u8>) {
            let file = [b"ours\n", &before[..], format!("\n{}\n", peer(1)).as_bytes(), &after].concat();
            prop_assert_eq!(peers(file), [peer(1)]);
        }

        #[test]
        fn junk_alone_lists_nobody(file: Vec<u8>) {
            prop_assert!(read(&file).unwrap_or_default().peers.is_empty());
        }
    }
}
