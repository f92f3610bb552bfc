//! Finds an installed Postgres.

use std::{
    env, fs,
    path::{Path, PathBuf},
};

use anyhow::bail;
use tokio::process::Command;

const OLDEST_SUPPORTED: u32 = 14;
/// Where packages put releases side by side: a folder, and how the name of each release in it begins.
const PACKAGE_HOMES: [(&str, &str); 5] = [
    ("/usr/lib/postgresql", ""),
    ("/usr", "pgsql-"),
    ("/opt/homebrew/opt", "postgresql"),
    ("/usr/local/opt", "postgresql"),
    ("/home/linuxbrew/.linuxbrew/opt", "postgresql"),
];

/// The programs of one Postgres release.
pub(super) struct Programs {
    folder: PathBuf,
    pub(super) major: u32,
}

impl Programs {
    /// The release `needed` by an existing cluster, or for a new one the first that is recent enough.
    pub(super) async fn find(needed: Option<u32>) -> anyhow::Result<Self> {
        for folder in candidates().await {
            if let Some(major) = major_version(&folder).await
                && needed.map_or(major >= OLDEST_SUPPORTED, |needed| major == needed)
            {
                return Ok(Self { folder, major });
            }
        }
        match needed {
            Some(major) => bail!(
                "the database in --data-dir was made by Postgres {major}, which is not installed. \
                 Install that release, or convert the database with pg_upgrade"
            ),
            None => bail!(
                "Waypost needs Postgres {OLDEST_SUPPORTED} or later, and found none. Install it with\n\n    {}\n\n\
                 or name a server of your own with --database-url",
                install_command()
            ),
        }
    }

    pub(super) fn path(&self, program: &str) -> PathBuf {
        self.folder.join(program)
    }
}

async fn candidates() -> Vec<PathBuf> {
    let mut folders: Vec<_> = env::split_paths(&env::var_os("PATH").unwrap_or_default()).collect();
    folders.extend(output_of(Path::new("pg_config"), "--bindir").await.map(PathBuf::from));
    for (home, prefix) in PACKAGE_HOMES {
        let releases = fs::read_dir(home).into_iter().flatten().flatten();
        let mut releases: Vec<_> = releases
            .filter(|release| release.file_name().to_string_lossy().starts_with(prefix))
            .map(|release| release.path().join("bin"))
            .collect();
        releases.sort();
        folders.extend(releases.into_iter().rev());
    }
    folders.retain(|folder| folder.is_absolute() && folder.join("initdb").is_file());
    folders
}

/// Reads output such as `postgres (PostgreSQL) 15.18 (Debian 15.18-0)` or `postgres (PostgreSQL) 18beta1`.
async fn major_version(folder: &Path) -> Option<u32> {
    let output = output_of(&folder.join("postgres"), "--version").await?;
    output.split_whitespace().nth(2)?.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
}

async fn output_of(program: &Path, argument: &str) -> Option<String> {
    let output = Command::new(program).arg(argument).output().await.ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim().to_owned())
}

fn install_command() -> &'static str {
    let by_package_manager = [
        ("/usr/bin/apt-get", "sudo apt-get install postgresql"),
        ("/usr/bin/dnf", "sudo dnf install postgresql-server"),
        ("/usr/bin/pacman", "sudo pacman -S postgresql"),
        ("/sbin/apk", "sudo apk add postgresql"),
    ];
    let found = by_package_manager.into_iter().find(|(manager, _)| Path::new(manager).exists());
    found.map_or("brew install postgresql@17", |(_, command)| command)
}
