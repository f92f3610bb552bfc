//! Commands and flags, as `--help` lists them.

use std::{path::Path, process::Command};

use super::Surface;

/// Each command of `binary`, and each flag with its short form, its variable and the values that it lists.
pub fn flags(binary: &Path) -> Surface {
    let mut surface = Surface::new();
    add_command(binary, &[], &mut surface);
    surface.remove("");
    surface
}

fn add_command(binary: &Path, words: &[&str], surface: &mut Surface) {
    let output = Command::new(binary).args(words).arg("--help").env_clear().env("COLUMNS", "1000").output();
    let output = output.unwrap_or_else(|error| panic!("cannot run {}: {error}", binary.display()));
    assert!(output.status.success(), "{output:?}");
    let (help, command) = (String::from_utf8(output.stdout).unwrap(), words.join(" "));
    let mut add = |line: String| surface.insert(format!("{command} {line}").trim().into());
    add(String::new());

    let mut flag = None;
    for line in help.lines() {
        let mut names = line.split_whitespace().take_while(|word| word.starts_with('-') && *word != "-");
        match (names.next(), names.next()) {
            (Some(long), None) if line.starts_with("      --") => flag = Some(long),
            (Some(short), Some(long)) if line.starts_with("  -") => {
                flag = Some(long);
                add(format!("{long} short {}", short.trim_end_matches(',')));
            }
            _ => {}
        }
        let Some(flag) = flag.filter(|flag| *flag != "--help") else { continue };
        add(flag.into());
        let noted = |label| Some(line.split_once(label)?.1.split([']', '=']).next().unwrap());
        if let Some(variable) = noted("[env: ") {
            add(format!("{flag} env {variable}"));
        }
        // The long form of the help gives each value a line, as `- name: meaning`.
        let described = line.trim().strip_prefix("- ").and_then(|rest| rest.split(':').next());
        for value in noted("[possible values: ").into_iter().flat_map(|list| list.split(", ")).chain(described) {
            add(format!("{flag} value {value}"));
        }
    }

    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let below = listed.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    for word in below.filter(|word| !matches!(*word, "" | "help")) {
        add_command(binary, &[words, &[word]].concat(), surface);
    }
}
