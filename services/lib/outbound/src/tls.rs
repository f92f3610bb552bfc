//! Which servers are trusted.

use std::{path::PathBuf, sync::Arc};

use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
    client::{
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_cert_signed_by_trust_anchor, verify_server_name,
    },
    crypto::{self, WebPkiSupportedAlgorithms},
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::ParsedCertificate,
};

use crate::{SetupError, roots};

/// Trusts the system's roots, of which there may be none, and the certificates in these files.
pub(crate) fn config(extra_files: &[PathBuf]) -> Result<ClientConfig, SetupError> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let mut extra = Vec::new();
    for path in extra_files {
        let unusable = |problem| SetupError::ExtraCa { path: path.clone(), problem };
        for (certificate, number) in roots::read(path).map_err(unusable)?.into_iter().zip(1..) {
            roots.add(certificate.clone()).map_err(|_| unusable(format!("certificate {number} is not valid X.509")))?;
            extra.push(certificate);
        }
    }
    if roots.is_empty() {
        tracing::warn!(
            "no root certificates were found, so HTTPS will fail: install ca-certificates or use --extra-ca"
        );
    }

    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds without CMake")]
    let provider = Arc::new(crypto::ring::default_provider());
    let verifier = Verifier { roots, extra, algorithms: provider.signature_verification_algorithms };
    Ok(ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth())
}

/// The usual WebPKI checks, with one addition: a server may present an `--extra-ca` certificate itself.
///
/// `openssl req -x509` marks a self-signed certificate as a CA. curl and Go accept it from a server once it is trusted,
/// while WebPKI never does.
#[derive(Debug)]
struct Verifier {
    roots: RootCertStore,
    extra: Vec<CertificateDer<'static>>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        presented: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let parsed = ParsedCertificate::try_from(presented)?;
        match verify_server_cert_signed_by_trust_anchor(&parsed, &self.roots, intermediates, now, self.algorithms.all) {
            // "A CA used as a server" is among the other errors. The dates are checked before it, and fail by name.
            Err(Error::InvalidCertificate(CertificateError::Other(_))) if self.extra.contains(presented) => {}
            outcome => outcome?,
        }
        verify_server_name(&parsed, name)?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
