//! The policy folder: `policy.yaml` and any number of `*.deny` files.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::{Path, PathBuf},
    time::SystemTime,
};

use anyhow::{Context, anyhow, bail, ensure};
use serde::Deserialize;
use sha2::{Digest, Sha256};
use waypost_formats::{
    denylist::{self, Rule},
    peer, text,
};

const MAX_POLICY_BYTES: u64 = 8 << 20;
/// About four million rules.
const MAX_DENYLIST_BYTES: u64 = 256 << 20;
const JUNK_LINES_NAMED: usize = 10;

/// What the files say. The default is what no files say.
#[derive(Debug, Default)]
pub struct Files {
    pub(crate) blocks_by_default: bool,
    pub(crate) default_quota: Option<i64>,
    pub(crate) verdicts: BTreeMap<String, bool>,
    pub(crate) quotas: BTreeMap<String, i64>,
    /// Each a provider and its publisher.
    pub(crate) named_publishers: BTreeSet<(String, String)>,
    pub(crate) deny_rules: Vec<Rule>,
    pub(crate) digest: Vec<u8>,
    /// Lines of denylists that were passed over.
    pub warnings: Vec<String>,
}

/// Differs whenever a file has been added, removed or saved.
#[derive(PartialEq, Eq)]
pub struct Fingerprint(Vec<(PathBuf, Option<(u64, SystemTime)>)>);

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Yaml {
    default: Option<String>,
    allow: Option<Vec<String>>,
    block: Option<Vec<String>>,
    publishers: Option<BTreeMap<String, Vec<String>>>,
    quota: Option<u64>,
    quotas: Option<BTreeMap<String, u64>>,
}

enum Kind {
    Policy,
    Denylist,
}

/// The files that count, in alphabetical order. Hidden ones are editors' and Kubernetes' own.
fn list(folder: &Path) -> anyhow::Result<Vec<(PathBuf, Kind)>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).with_context(|| format!("cannot read the folder {}", folder.display()))? {
        let entry = entry?;
        match entry.file_name().to_string_lossy().to_ascii_lowercase().as_str() {
            "policy.yaml" | "policy.yml" => files.push((entry.path(), Kind::Policy)),
            name if name.ends_with(".deny") && !name.starts_with('.') => files.push((entry.path(), Kind::Denylist)),
            _ => {}
        }
    }
    files.sort_by(|a, b| a.0.cmp(&b.0));
    Ok(files)
}

impl Fingerprint {
    /// `None` if the folder cannot be read.
    pub fn of(folder: &Path) -> Option<Self> {
        let stamp = |path: &Path| fs::metadata(path).and_then(|file| Ok((file.len(), file.modified()?))).ok();
        Some(Self(list(folder).ok()?.into_iter().map(|(path, _)| (path.clone(), stamp(&path))).collect()))
    }
}

impl Files {
    /// Reads the folder. An error names the file and the cause.
    pub fn read(folder: &Path) -> anyhow::Result<Self> {
        let (mut files, mut digest) = (Self::default(), Sha256::new());
        for (path, kind) in list(folder)? {
            let bytes = files.add(&path, kind).with_context(|| path.display().to_string())?;
            digest.update(Sha256::digest(bytes));
        }
        files.digest = digest.finalize().to_vec();
        Ok(files)
    }

    fn add(&mut self, path: &Path, kind: Kind) -> anyhow::Result<Vec<u8>> {
        let limit = if matches!(kind, Kind::Policy) { MAX_POLICY_BYTES } else { MAX_DENYLIST_BYTES };
        let file = fs::metadata(path)?;
        ensure!(file.is_file(), "it is not a file");
        ensure!(file.len() <= limit, "it is over the limit of {} MiB", limit >> 20);
        let bytes = fs::read(path)?;
        let text = text::decode_lossy(&bytes);
        match kind {
            Kind::Policy => self.add_policy(&text)?,
            Kind::Denylist => {
                let list = denylist::read(&text)?;
                let named = list.junk.iter().take(JUNK_LINES_NAMED);
                self.warnings
                    .extend(named.map(|(line, why)| format!("{} line {line} is ignored: {why}", path.display())));
                if list.junk.len() > JUNK_LINES_NAMED {
                    self.warnings.push(format!("{} has {} such lines", path.display(), list.junk.len()));
                }
                self.deny_rules.extend(list.rules);
            }
        }
        Ok(bytes)
    }

    fn add_policy(&mut self, text: &str) -> anyhow::Result<()> {
        let yaml: Option<Yaml> = serde_saphyr::from_str(text).map_err(|error| anyhow!("{error}"))?;
        let yaml = yaml.unwrap_or_default();
        let id = |field: &str, text: &str| {
            peer::parse(text.trim()).map(|id| id.to_base58()).with_context(|| format!("under `{field}`"))
        };
        let count = |quota: u64| i64::try_from(quota).unwrap_or(i64::MAX);

        self.blocks_by_default = match yaml.default.map(|verdict| verdict.to_ascii_lowercase()).as_deref() {
            None | Some("allow") => false,
            Some("block") => true,
            Some(other) => bail!("`default` must be allow or block, not {other:?}"),
        };
        self.default_quota = yaml.quota.map(count);
        for (field, peers, allows) in [("allow", yaml.allow, true), ("block", yaml.block, false)] {
            for peer in peers.unwrap_or_default() {
                let earlier = self.verdicts.insert(id(field, &peer)?, allows);
                ensure!(earlier != Some(!allows), "{peer} is under both `allow` and `block`");
            }
        }
        for (peer, quota) in yaml.quotas.unwrap_or_default() {
            self.quotas.insert(id("quotas", &peer)?, count(quota));
        }
        for (provider, publishers) in yaml.publishers.unwrap_or_default() {
            for publisher in publishers {
                self.named_publishers.insert((id("publishers", &provider)?, id("publishers", &publisher)?));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const A: &str = "12D3KooWK99VoVxNE7XzyBwXEzW7xhK7Gpv85r9F3V3fyKSUKPH5";
    const B: &str = "12D3KooWEdCRaQTjjgbtBoSMhnguznp7GHhsin8eRDEtgEso6Z1B";

    fn read(name: &str, bytes: impl AsRef<[u8]>) -> Result<Files, String> {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join(name), bytes).unwrap();
        Files::read(folder.path()).map_err(|error| format!("{error:#}"))
    }

    #[test]
    fn a_policy_reads_alike_however_it_was_saved() {
        let clean = format!(
            "default: Block\nallow: [{A}]\nblock:\n  - {B}\n\nquota: 5\nquotas:\n  {A}: 7\npublishers:\n  {A}: [{B}]\n"
        );
        let windows = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
        let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [clean.into_bytes(), windows.into_bytes(), utf16] {
            let files = read("Policy.YAML", bytes).unwrap();

            assert_eq!((files.blocks_by_default, files.default_quota), (true, Some(5)));
            assert_eq!(files.verdicts, [(A.into(), true), (B.into(), false)].into());
            assert_eq!(files.quotas, [(A.into(), 7)].into());
            assert_eq!(files.named_publishers, [(A.into(), B.into())].into());
        }
        for empty in ["", "# nothing yet\n", "allow:\nblock:\n"] {
            assert!(read("policy.yaml", empty).unwrap().verdicts.is_empty());
        }
    }

    #[test]
    fn a_file_past_its_limit_is_refused_unread() {
        assert!(read("policy.yaml", "#".repeat(8 << 20)).is_ok());
        for (name, mebibytes) in [("policy.yaml", 8), ("list.deny", 256)] {
            for bytes in [(mebibytes << 20) + 1, 100 << 30] {
                let folder = tempfile::tempdir().unwrap();
                fs::File::create(folder.path().join(name)).unwrap().set_len(bytes).unwrap();
                let error = format!("{:#}", Files::read(folder.path()).err().unwrap());
                assert!(error.contains(&format!("limit of {mebibytes} MiB")), "{error}");
            }
        }
    }

    #[test]
    fn a_mistake_is_named_with_its_file() {
        for (text, words) in [
            ("blokc: []".to_owned(), "blokc"),
            ("default: maybe".into(), "allow or block"),
            ("block: [nobody]".into(), "under `block`"),
            ("quota: -1".into(), "line 1"),
            (format!("allow: [{A}]\nblock: [{A}]"), "both"),
        ] {
            let error = read("policy.yaml", text).unwrap_err();
            assert!(error.contains("policy.yaml") && error.contains(words), "{error}");
        }
        assert!(read("bad.deny", "\n/ipfs/junk").unwrap().warnings[0].contains("bad.deny line 2"));
    }
}
