//! Mutual TLS between services, from files that may be replaced at any time.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, PoisonError},
};

use anyhow::{Context, ensure};
use rustls::{
    ClientConfig, RootCertStore, ServerConfig,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::WebPkiClientVerifier,
};
use tokio_rustls::{TlsAcceptor, TlsConnector};

const FILES: [&str; 3] = ["tls.crt", "tls.key", "ca.crt"];
const MAX_FILE_BYTES: u64 = 1 << 20;

/// This process's certificate, and the authorities whose certificates it accepts from others.
///
/// The files are read for each new connection, so rotating them needs no restart.
#[derive(Clone)]
pub struct Tls {
    folder: PathBuf,
    loaded: Arc<Mutex<Loaded>>,
}

#[derive(Clone)]
struct Loaded {
    files: Vec<String>,
    client: Arc<ClientConfig>,
    server: Arc<ServerConfig>,
}

impl Tls {
    /// Reads `tls.crt`, `tls.key` and `ca.crt` in `folder`.
    pub fn load(folder: &Path) -> anyhow::Result<Self> {
        Ok(Self { folder: folder.to_owned(), loaded: Arc::new(Mutex::new(Loaded::from(read(folder)?)?)) })
    }

    pub(super) fn connector(&self) -> TlsConnector {
        self.current().client.into()
    }

    pub(super) fn acceptor(&self) -> TlsAcceptor {
        self.current().server.into()
    }

    /// Files caught in mid-replacement do not fit together, so the last good set stays in use.
    fn current(&self) -> Loaded {
        let files = read(&self.folder);
        let mut loaded = self.loaded.lock().unwrap_or_else(PoisonError::into_inner);
        if !files.as_ref().is_ok_and(|files| *files == loaded.files) {
            match files.and_then(Loaded::from) {
                Ok(new) => *loaded = new,
                Err(error) => tracing::warn!(error = format!("{error:#}"), "the new TLS files are not in use"),
            }
        }
        loaded.clone()
    }
}

fn read(folder: &Path) -> anyhow::Result<Vec<String>> {
    let read_one = |path: &Path| {
        ensure!(fs::metadata(path)?.len() <= MAX_FILE_BYTES, "it is over the limit of 1 MiB");
        Ok(waypost_formats::text::decode(&fs::read(path)?)?.into_owned())
    };
    let paths = FILES.iter().map(|name| folder.join(name));
    paths.map(|path| read_one(&path).with_context(|| format!("cannot read {}", path.display()))).collect()
}

impl Loaded {
    fn from(files: Vec<String>) -> anyhow::Result<Self> {
        let certificates = |place: usize| {
            let all = CertificateDer::pem_slice_iter(files[place].as_bytes()).collect::<Result<Vec<_>, _>>();
            all.ok().filter(|all| !all.is_empty()).with_context(|| format!("{} holds no PEM certificate", FILES[place]))
        };
        let chain = certificates(0)?;
        let key =
            PrivateKeyDer::from_pem_slice(files[1].as_bytes()).ok().context("tls.key holds no PEM private key")?;
        let mut roots = RootCertStore::empty();
        certificates(2)?.into_iter().try_for_each(|root| roots.add(root)).context("ca.crt is not usable")?;

        let provider = Arc::new(crate::tls_provider());
        let mismatch = "tls.key is not the key of tls.crt, or is of a kind that is not supported";
        let client =
            ClientConfig::builder_with_provider(Arc::clone(&provider)).with_safe_default_protocol_versions()?;
        let mut client = client
            .with_root_certificates(roots.clone())
            .with_client_auth_cert(chain.clone(), key.clone_key())
            .context(mismatch)?;
        let callers = WebPkiClientVerifier::builder_with_provider(roots.into(), Arc::clone(&provider)).build()?;
        let server = ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
        let mut server = server.with_client_cert_verifier(callers).with_single_cert(chain, key).context(mismatch)?;
        (client.alpn_protocols, server.alpn_protocols) = (vec![b"h2".into()], vec![b"h2".into()]);
        Ok(Self { files, client: client.into(), server: server.into() })
    }
}
