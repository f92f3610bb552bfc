//! A certificate authority that exists for one test.

use std::{path::Path, sync::Arc};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tempfile::NamedTempFile;
use tokio_rustls::{
    TlsAcceptor,
    rustls::{ServerConfig, crypto::CryptoProvider},
};

/// Issues certificates for loopback servers.
pub struct TestCa {
    issuer: CertifiedIssuer<'static, KeyPair>,
    pem_file: NamedTempFile,
}

impl TestCa {
    /// One with a new key.
    pub fn generate() -> Self {
        let mut parameters = CertificateParams::default();
        parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        parameters.distinguished_name.push(DnType::CommonName, "Waypost test CA");
        let issuer = CertifiedIssuer::self_signed(parameters, KeyPair::generate().unwrap()).unwrap();
        let pem_file = NamedTempFile::new().unwrap();
        std::fs::write(&pem_file, issuer.pem()).unwrap();
        Self { issuer, pem_file }
    }

    /// What `--extra-ca` takes.
    pub fn pem_file(&self) -> &Path {
        self.pem_file.path()
    }

    /// The TLS side of a server named `localhost` or `127.0.0.1`.
    pub fn acceptor(&self) -> TlsAcceptor {
        waypost_runtime::install_tls_provider();
        let key = KeyPair::generate().unwrap();
        let parameters = CertificateParams::new(["localhost", "127.0.0.1"].map(String::from)).unwrap();
        let certificate = parameters.signed_by(&key, &self.issuer).unwrap();
        let config = ServerConfig::builder_with_provider(Arc::clone(CryptoProvider::get_default().unwrap()))
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(vec![certificate.into()], key.into());
        TlsAcceptor::from(Arc::new(config.unwrap()))
    }
}
