//! The operator's CA for mutual TLS.
//!
//! Pods never change certificates at the same instant, so each trusts three CAs: the previous, the current and the
//! next. A rotation moves that window by one. Two pods that are one rotation apart still trust each other, so the only
//! rule is that a rotation waits until the last one has reached every pod.

use k8s_openapi::jiff::{SignedDuration, Timestamp};
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, IsCa, KeyPair,
    KeyUsagePurpose,
};
use serde::{Deserialize, Serialize};

use crate::secrets::{SecretData, TLS_KEYS};

const DAY: SignedDuration = SignedDuration::from_hours(24);
/// A certificate waits for one period of at most 90 days and serves for another. The rest covers an absent operator.
const VALID_DAYS: i32 = 365;
/// An older one is replaced even if its successor is new, as after a long absence.
const OLDEST_DAYS: i32 = 270;
/// By then the kubelet has refreshed the files even of pods that were not rolled, and they have read them.
const REFRESH_TIME: SignedDuration = SignedDuration::from_mins(5);

/// A CA and the one certificate that it ever signs. The CA's key is not kept, so it cannot leak.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
struct Identity {
    ca: String,
    certificate: String,
    key: String,
    issued: Timestamp,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Certificates {
    previous_ca: String,
    current: Identity,
    next: Identity,
    /// The last request for a rotation that was met.
    request: String,
}

/// What decides whether to rotate.
pub struct Occasion<'a> {
    pub now: Timestamp,
    pub period_days: i32,
    /// The user's annotation. Any new value asks for one rotation.
    pub request: &'a str,
    pub every_pod_is_current: bool,
}

impl Certificates {
    /// Certificates for `host`. If pods already use some `files`, these stay current until a rotation can replace them.
    pub fn new(host: &str, files: Option<&SecretData>, occasion: &Occasion) -> Result<Self, rcgen::Error> {
        let current = match files.and_then(Identity::from_files) {
            Some(in_use) => in_use,
            None => Identity::issue(host, occasion.now)?,
        };
        let next = Identity::issue(host, occasion.now)?;
        Ok(Self { previous_ca: String::new(), current, next, request: occasion.request.into() })
    }

    /// Rotates if it is both due and safe, and says whether it did.
    pub fn renew(&mut self, host: &str, occasion: &Occasion) -> Result<bool, rcgen::Error> {
        let since_rotation = occasion.now.duration_since(self.next.issued);
        let is_due = since_rotation >= DAY * occasion.period_days
            || occasion.now.duration_since(self.current.issued) >= DAY * OLDEST_DAYS
            || self.is_requested(occasion.request);
        if !is_due || !(occasion.every_pod_is_current || since_rotation >= REFRESH_TIME) {
            return Ok(false);
        }
        let promoted = std::mem::replace(&mut self.next, Identity::issue(host, occasion.now)?);
        self.previous_ca = std::mem::replace(&mut self.current, promoted).ca;
        self.request = occasion.request.into();
        Ok(true)
    }

    pub fn is_requested(&self, request: &str) -> bool {
        !request.is_empty() && request != self.request
    }

    /// What pods mount.
    pub fn files(&self) -> SecretData {
        let bundle = [&self.previous_ca, &self.current.ca, &self.next.ca].map(String::as_str).concat();
        let contents = [self.current.certificate.clone(), self.current.key.clone(), bundle];
        TLS_KEYS.into_iter().map(String::from).zip(contents.map(String::into_bytes)).collect()
    }
}

impl Identity {
    fn issue(host: &str, now: Timestamp) -> Result<Self, rcgen::Error> {
        let key = KeyPair::generate()?;
        let parameters = |name: String, hosts: &[String]| {
            let mut parameters = CertificateParams::new(hosts)?;
            parameters.distinguished_name.push(DnType::CommonName, name);
            // Backdated for nodes whose clocks lag.
            parameters.not_before = std::time::SystemTime::from(now - DAY).into();
            parameters.not_after = std::time::SystemTime::from(now + DAY * VALID_DAYS).into();
            Ok::<_, rcgen::Error>(parameters)
        };

        // Verifiers look a CA up by its name, so no two in a bundle may share one.
        let mut ca = parameters(format!("Waypost CA {:016x}", rand::random::<u64>()), &[])?;
        ca.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        ca.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        let ca = CertifiedIssuer::self_signed(ca, KeyPair::generate()?)?;

        let mut leaf = parameters("Waypost services".into(), &[host.into()])?;
        leaf.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        leaf.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
        Ok(Self { certificate: leaf.signed_by(&key, &ca)?.pem(), ca: ca.pem(), key: key.serialize_pem(), issued: now })
    }

    /// Its age is unknown, so it counts as old.
    fn from_files(files: &SecretData) -> Option<Self> {
        let [certificate, key, ca] = TLS_KEYS.map(|key| String::from_utf8(files.get(key)?.clone()).ok());
        Some(Self { ca: ca?, certificate: certificate?, key: key?, issued: Timestamp::UNIX_EPOCH })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOST: &str = "*.test.svc";

    fn after(minutes: i64, request: &str, every_pod_is_current: bool) -> Occasion<'_> {
        let now = Timestamp::constant(1_800_000_000, 0) + SignedDuration::from_mins(minutes);
        Occasion { now, period_days: 30, request, every_pod_is_current }
    }

    fn first() -> Certificates {
        Certificates::new(HOST, None, &after(0, "", true)).unwrap()
    }

    fn trusts(one: &Certificates, other: &Certificates) -> bool {
        str::from_utf8(&one.files()["ca.crt"]).unwrap().contains(&other.current.ca)
    }

    fn renewed(certificates: &Certificates, occasion: Occasion) -> Certificates {
        let mut renewed = certificates.clone();
        assert_eq!(renewed.renew(HOST, &occasion).unwrap(), renewed != *certificates);
        renewed
    }

    #[test]
    fn neighbours_trust_each_other_and_two_rotations_retire_a_ca() {
        let first = first();
        let second = renewed(&first, after(1, "a", true));
        let third = renewed(&second, after(2, "b", true));

        assert!(trusts(&first, &second) && trusts(&second, &first));
        assert!(trusts(&second, &third) && trusts(&third, &second));
        assert!(!trusts(&third, &first));
    }

    #[test]
    fn it_rotates_once_a_period_and_once_a_request() {
        let (first, period) = (first(), 30 * 24 * 60);
        assert_eq!(renewed(&first, after(period - 1, "", true)), first);
        assert_ne!(renewed(&first, after(period, "", true)), first);

        let second = renewed(&first, after(1, "a", true));
        assert_eq!(renewed(&second, after(2, "a", true)), second);
        assert_eq!(renewed(&second, after(2, "", true)), second);
    }

    #[test]
    fn a_rotation_waits_for_the_last_to_reach_every_pod() {
        let first = first();
        assert_eq!(renewed(&first, after(4, "a", false)), first);
        assert_ne!(renewed(&first, after(5, "a", false)), first);
    }

    #[test]
    fn a_successor_that_aged_while_the_operator_was_away_is_replaced_too() {
        let year = 365 * 24 * 60;
        let second = renewed(&first(), after(year, "", true));
        assert_eq!(renewed(&second, after(year + 1, "", true)).current.issued, after(year, "", true).now);
    }

    #[test]
    fn lost_state_is_rebuilt_around_the_certificate_in_use() {
        let lost = first();
        let rebuilt = Certificates::new(HOST, Some(&lost.files()), &after(1, "", true)).unwrap();
        assert_eq!(rebuilt.files()["tls.key"], lost.files()["tls.key"]);
        assert!(trusts(&rebuilt, &lost));
        assert_ne!(renewed(&rebuilt, after(2, "", true)).files()["tls.key"], lost.files()["tls.key"]);
    }
}
