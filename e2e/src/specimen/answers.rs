//! What a router said, and whether another says the same. It may add JSON fields.

use std::{collections::BTreeMap, time::Duration};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{Service, Waypost, poll_until};

/// These change while a router runs, so only their type is compared.
const MOVING: [&str; 12] = [
    "NextRetry",
    "LastAsked",
    "LastErrorTime",
    "Elapsed",
    "Entries",
    "EntriesCount",
    "EntriesEstimate",
    "DatabaseBytes",
    "UsedBytes",
    "Runs",
    "MergeDebt",
    "RemovedEntries",
];
/// These are sentences for people. Any will do, but not none.
const PROSE: [&str; 3] = ["Reason", "LastError", "Error"];

/// The answer to a GET of each path.
#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub struct Answers {
    by_path: BTreeMap<String, Answer>,
    /// How far the database's times have been moved on since these were given.
    #[serde(skip)]
    pub(super) shift: Duration,
}

#[derive(Serialize, Deserialize)]
struct Answer {
    status: u16,
    content_type: String,
    /// A name record is signed, so it is kept byte for byte, in hexadecimal. The wording of an error is not kept.
    body: Value,
}

/// A value that is no longer what it was.
pub struct Change<'a> {
    pub path: &'a str,
    /// The whole of the earlier answer.
    pub old_body: &'a Value,
    /// The innermost JSON key.
    pub field: &'a str,
    pub old: &'a Value,
    /// Absent if the field is gone.
    pub new: Option<&'a Value>,
}

/// Says whether a change is one that was made on purpose.
pub type Correction = fn(&Change) -> bool;

impl Answers {
    /// They are read until two readings agree, so that they do not show a passing moment.
    pub(super) async fn of(waypost: &Waypost, paths: &[String]) -> Self {
        let mut by_path = BTreeMap::new();
        for path in paths {
            by_path.insert(path.clone(), Answer::get(waypost, path).await);
        }
        let mut answers = Self { by_path, shift: Duration::ZERO };
        let reread = async || {
            let differences = answers.differences(waypost, true, &[]).await;
            for path in paths.iter().filter(|path| tells_of_syncs(path) && !differences.is_empty()) {
                answers.by_path.insert(path.clone(), Answer::get(waypost, path).await);
            }
            differences
        };
        poll_until("steady statuses", reread, Vec::is_empty).await;
        for (path, answer) in &answers.by_path {
            assert!(matches!(answer.status, 200 | 404), "{path} gave {}", answer.status);
        }
        answers
    }

    pub(super) async fn check(&self, waypost: &Waypost, corrections: &[Correction]) {
        let wrong = self.differences(waypost, false, corrections).await;
        assert!(wrong.is_empty(), "answers have changed: {wrong:#?}");
        poll_until("the same statuses", async || self.differences(waypost, true, corrections).await, Vec::is_empty)
            .await;
    }

    async fn differences(&self, waypost: &Waypost, of_syncs: bool, corrections: &[Correction]) -> Vec<String> {
        let mut all = Vec::new();
        for (path, old) in self.by_path.iter().filter(|(path, _)| tells_of_syncs(path) == of_syncs) {
            let mut comparison = Comparison { path, old, shift: self.shift, corrections, differences: &mut all };
            comparison.answer(&Answer::get(waypost, path).await);
        }
        all
    }
}

/// Such an answer differs for a moment whenever a failing publisher is tried again. Any other must be right at once.
fn tells_of_syncs(path: &str) -> bool {
    ["/sync/", "/providers", "/admin/"].iter().any(|start| path.starts_with(start))
}

impl Answer {
    async fn get(waypost: &Waypost, path: &str) -> Self {
        let url = match path.split('/').nth(1) {
            Some("sync") => waypost.ingest_url(path),
            Some("admin") => waypost.admin_url(Service::Edge, path),
            _ => waypost.url(path),
        };
        let response = waypost.client().get(url).send().await.unwrap();
        let status = response.status().as_u16();
        let content_type = response.headers().get("content-type").map_or("", |kind| kind.to_str().unwrap()).to_owned();
        let bytes = response.bytes().await.unwrap();
        let body = match content_type.split(';').next().unwrap() {
            "text/plain" => Value::Null,
            "application/json" if !path.starts_with("/naming/") => serde_json::from_slice(&bytes).unwrap(),
            _ => hex::encode(bytes).into(),
        };
        Self { status, content_type, body }
    }
}

struct Comparison<'a> {
    path: &'a str,
    old: &'a Answer,
    shift: Duration,
    corrections: &'a [Correction],
    differences: &'a mut Vec<String>,
}

impl Comparison<'_> {
    fn answer(&mut self, new: &Answer) {
        let old = self.old;
        self.value("status", &old.status.into(), Some(&new.status.into()));
        self.value("content-type", &old.content_type.as_str().into(), Some(&new.content_type.as_str().into()));
        self.value("body", &old.body, Some(&new.body));
    }

    fn value(&mut self, field: &str, old: &Value, new: Option<&Value>) {
        match (old, new) {
            (Value::Object(old), Some(Value::Object(new))) => {
                old.iter().for_each(|(field, old)| self.value(field, old, new.get(field)));
            }
            (Value::Array(old), Some(Value::Array(new))) if old.len() == new.len() => {
                old.iter().zip(new).for_each(|(old, new)| self.value(field, old, Some(new)));
            }
            (_, Some(new)) if self.is_alike(field, old, new) => {}
            _ => {
                let change = Change { path: self.path, old_body: &self.old.body, field, old, new };
                if !self.corrections.iter().any(|allows| allows(&change)) {
                    let new = new.map_or("gone".into(), Value::to_string);
                    self.differences.push(format!("{}: {field} was {old} and is {new}", self.path));
                }
            }
        }
    }

    fn is_alike(&self, field: &str, old: &Value, new: &Value) -> bool {
        let time = |value: &Value| humantime::parse_rfc3339(value.as_str()?).ok();
        match time(old) {
            _ if MOVING.contains(&field) => std::mem::discriminant(old) == std::mem::discriminant(new),
            _ if PROSE.contains(&field) => new.is_string() && (old == "" || new != ""),
            Some(old) => time(new) == Some(old + self.shift),
            None => old == new,
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn differences(old: Value, new: Value, corrections: &[Correction]) -> usize {
        let [old, new] = [old, new].map(|body| Answer { status: 200, content_type: String::new(), body });
        let (mut differences, shift) = (Vec::new(), Duration::from_secs(60));
        Comparison { path: "/", old: &old, shift, corrections, differences: &mut differences }.answer(&new);
        differences.len()
    }

    #[test]
    fn only_additions_wording_and_the_passing_of_time_go_unreported() {
        for (old, new, expected) in [
            (json!({"A": [{"B": 1}]}), json!({"A": [{"B": 1, "C": 2}]}), 0),
            (json!({"A": [{"B": 1}]}), json!({"A": [{"B": 2}]}), 1),
            (json!({"A": [1]}), json!({"A": [1, 1]}), 1),
            (json!({"A": null, "Runs": 1}), json!({}), 2),
            (json!({"Runs": 1, "Reason": "a"}), json!({"Runs": 2, "Reason": "b"}), 0),
            (json!({"Runs": 1, "Reason": "a"}), json!({"Runs": "1", "Reason": ""}), 2),
            (json!("2026-01-01T00:00:00Z"), json!("2026-01-01T00:01:00Z"), 0),
            (json!("2026-01-01T00:00:00Z"), json!("2026-01-01T00:00:00Z"), 1),
        ] {
            assert_eq!(differences(old.clone(), new.clone(), &[]), expected, "{old} to {new}");
        }
    }

    #[test]
    fn a_correction_excuses_only_its_own_change() {
        assert_eq!(differences(json!({"A": 1, "B": 1}), json!({"A": 2, "B": 2}), &[|change| change.field == "A"]), 1);
    }
}
