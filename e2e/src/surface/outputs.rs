//! What the client commands print with `--json`.

use serde_json::Value;

use super::Surface;
use crate::{User, Waypost};

/// Each field that the commands print when one user publishes a file and a name.
pub async fn command_outputs(waypost: &Waypost) -> Surface {
    let (user, mut surface) = (User::of(waypost), Surface::new());
    user.write("first", "first");
    user.write("second", "second");
    let (_provider, link, cid) = user.provide("first").await;
    let key = user.path("key").display().to_string();
    let mut run = async |command: &str, arguments: &[&str]| {
        let words = Vec::from_iter(command.split(' ').chain(arguments.iter().copied()).chain(["--json"]));
        let printed = match command.starts_with("admin") {
            true => waypost.command(&words).await,
            false => user.run(&words).await,
        };
        let printed: Value = serde_json::from_str(&printed).unwrap_or_else(|_| panic!("{command} printed {printed}"));
        add_fields(&printed, &format!("{command} $"), &mut surface);
        printed
    };

    run("provide", &["second"]).await;
    run("find", &[&cid]).await;
    run("explain", &[&cid]).await;
    run("fetch", &[&link, "-o", "copy"]).await;
    for command in ["uri make", "uri parse", "uri check"] {
        run(command, &[&link]).await;
    }
    run("key new", &["--key", &key]).await;
    let owner = run("key show", &["--key", &key]).await;
    run("name publish", &[&format!("/ipfs/{cid}"), "--key", &key]).await;
    run("name resolve", &[owner["Name"].as_str().unwrap()]).await;
    run("admin block", &[owner["ID"].as_str().unwrap()]).await;
    run("admin status", &[]).await;
    surface
}

fn add_fields(value: &Value, path: &str, surface: &mut Surface) {
    let kind = match value {
        Value::Object(fields) => {
            fields.iter().for_each(|(name, field)| add_fields(field, &format!("{path}.{name}"), surface));
            "object"
        }
        Value::Array(items) => {
            items.iter().for_each(|item| add_fields(item, &format!("{path}[]"), surface));
            "array"
        }
        Value::String(_) => "string",
        Value::Number(_) => "number",
        Value::Bool(_) => "boolean",
        Value::Null => "null",
    };
    surface.insert(format!("{path}: {kind}"));
}
