//! Metrics: those that a busy router reports, and the names of all the rest.

use std::{fs, path::Path};

use waypost_testkit::multihash;

use super::{Surface, files};
use crate::{Reply, Service, Specimen, Waypost, Wiring};

/// A router that has done some of everything, since a metric is not reported before its first use.
pub struct MeasuredRouter {
    waypost: Waypost,
    _specimen: Specimen,
    _upstream: Waypost,
}

impl MeasuredRouter {
    /// Starts the binary under test.
    pub async fn start() -> Self {
        let upstream = Waypost::start(Wiring::Serve).await;
        let builder = Waypost::builder(Wiring::Serve).flag("--max-database-size", "100GB");
        let (mut specimen, waypost) = Specimen::create(builder.flag("--upstream", upstream.url(""))).await;
        specimen.write_runs(&waypost).await;
        specimen.answers(&waypost).await;
        waypost.providers(multihash("asked upstream")).await;
        Self { waypost, _specimen: specimen, _upstream: upstream }
    }

    /// Each metric on `/metrics` now, with its type and each of its labels.
    pub async fn metrics(&self) -> Surface {
        let url = self.waypost.admin_url(Service::Edge, "/metrics");
        let (mut surface, mut family) = (Surface::new(), String::new());
        for line in Reply::to(self.waypost.client().get(url)).await.expect(200).text.lines() {
            if let Some((name, kind)) = line.strip_prefix("# TYPE ").and_then(|rest| rest.split_once(' ')) {
                surface.insert(format!("{name} {kind}"));
                family = name.into();
            } else if let Some((_, labels)) = line.split_once('{').filter(|_| !line.starts_with('#')) {
                let names = labels.split("\",").filter_map(|label| Some(label.split_once('=')?.0));
                surface.extend(names.map(|name| format!("{family} label {name}")));
            }
        }
        surface
    }
}

/// The name of each instrument in the source. This covers the operator's, and those that count rare events.
pub fn instruments(source: &Path) -> Surface {
    let mut surface = Surface::new();
    for file in ["services", "operator"].iter().flat_map(|folder| files(&source.join(folder), "rs")) {
        for call in ["counter(\"", "gauge(\"", "histogram(\"", "bytes(\""] {
            let text = fs::read_to_string(&file).unwrap().replace(char::is_whitespace, "");
            let names = text.split(call).skip(1).filter_map(|rest| rest.split('"').next());
            surface.extend(names.filter(|name| name.starts_with("waypost.")).map(String::from));
        }
    }
    surface
}
