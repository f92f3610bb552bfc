//! The CRD and the chart's values.

use std::{fs, path::Path};

use serde_json::Value;

use super::{
    Surface,
    schema::{add_fields, list},
};

/// Each field of each served version. The operator's own tests hold this file to its types.
pub fn crd_fields(source: &Path) -> Surface {
    let crd: Value = serde_saphyr::from_str(&read(source, "files/crd.yaml")).unwrap();
    let mut surface = Surface::from([crd["metadata"]["name"].as_str().unwrap().into()]);
    for version in list(&crd["spec"]["versions"]).iter().filter(|version| version["served"] == true) {
        let name = version["name"].as_str().unwrap();
        add_fields(&crd, &version["schema"]["openAPIV3Schema"], &format!("{name} $"), &mut surface);
    }
    surface
}

/// Each value that the chart accepts, and each top-level one that a template reads.
pub fn chart_values(source: &Path) -> Surface {
    let schema: Value = serde_json::from_str(&read(source, "values.schema.json")).unwrap();
    let mut surface = Surface::new();
    add_fields(&schema, &schema, "$", &mut surface);
    let folder = source.join("charts/waypost/templates");
    for template in ["yaml", "tpl"].iter().flat_map(|extension| super::files(&folder, extension)) {
        for rest in fs::read_to_string(template).unwrap().split(".Values.").skip(1) {
            surface.insert(format!("$.{} is used", rest.split(|c: char| !c.is_alphanumeric()).next().unwrap()));
        }
    }
    surface
}

fn read(source: &Path, name: &str) -> String {
    fs::read_to_string(source.join("charts/waypost").join(name)).unwrap()
}
