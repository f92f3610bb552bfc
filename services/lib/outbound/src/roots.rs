//! Reads the certificates of an `--extra-ca` file.

use std::{fs::File, io::Read, path::Path};

use base64::{Engine, engine::general_purpose::STANDARD};
use rustls::pki_types::CertificateDer;
use waypost_formats::text;

/// Many times the size of a system's whole bundle.
const MAX_FILE_BYTES: u64 = 8 << 20;

const BEGIN: &str = "-----BEGIN CERTIFICATE-----";
const END: &str = "-----END CERTIFICATE-----";

pub(crate) fn read(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot read the file: {error}"))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(format!("the file is larger than the limit of {MAX_FILE_BYTES} bytes"));
    }
    match bytes[..] {
        // A DER sequence of over 127 bytes. No text starts like this.
        [0x30, 0x81..=0x83, ..] => Ok(vec![bytes.into()]),
        // The text around the blocks may be in a legacy encoding.
        _ => from_pem(&text::decode(&bytes).unwrap_or_else(|_| String::from_utf8_lossy(&bytes))),
    }
}

/// Goes by the markers and not by lines, since pasted certificates come indented, rewrapped and run together.
fn from_pem(text: &str) -> Result<Vec<CertificateDer<'static>>, String> {
    if !text.contains(BEGIN) {
        return Err(match text.trim() {
            "" => "the file is empty".into(),
            _ if text.contains("PRIVATE KEY-----") => "the file holds a private key, but no certificate".into(),
            _ => format!("the file holds no certificate; expected DER, or PEM with {BEGIN}"),
        });
    }
    let decode = |(block, number): (&str, usize)| {
        let (encoded, _) = block.split_once(END).ok_or_else(|| format!("certificate {number} lacks {END}"))?;
        let der = STANDARD.decode(encoded.split_whitespace().collect::<String>());
        der.map(CertificateDer::from).map_err(|_| format!("certificate {number} is not valid base64"))
    };
    text.split(BEGIN).skip(1).zip(1..).map(decode).collect()
}
