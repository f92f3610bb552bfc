//! The releases that are frozen in `e2e/releases`.

use std::{fs, path::PathBuf};

use crate::{repository, surface::Surface};

/// What one release wrote and offered.
pub struct Release {
    pub number: u32,
    pub folder: PathBuf,
}

impl Release {
    /// Its folder need not exist yet.
    pub fn numbered(number: u32) -> Self {
        Self { number, folder: repository().join(format!("e2e/releases/{number}")) }
    }

    /// Oldest first.
    pub fn all() -> Vec<Self> {
        let all = Vec::from_iter((1..).map(Self::numbered).take_while(|release| release.folder.exists()));
        assert!(!all.is_empty(), "e2e/releases/1 is missing");
        all
    }

    /// The lines of this kind that any release offered.
    pub fn promised(kind: &str) -> Surface {
        let mut promised = Surface::new();
        for release in Self::all() {
            promised.extend(fs::read_to_string(release.surface_file(kind)).unwrap().lines().map(String::from));
        }
        assert!(!promised.is_empty(), "no release lists any {kind}");
        promised
    }

    /// Fails if a release offered a line of this kind that is not among these.
    #[track_caller]
    pub fn assert_kept(kind: &str, offered: &Surface) {
        let gone = Vec::from_iter(Self::promised(kind).difference(offered).cloned());
        assert!(gone.is_empty(), "these {kind} were released, and are gone or changed:\n{}", gone.join("\n"));
    }

    /// Stores what it offers of one kind.
    pub fn write_surface(&self, kind: &str, surface: &Surface) {
        fs::create_dir_all(self.folder.join("surface")).unwrap();
        fs::write(self.surface_file(kind), String::from_iter(surface.iter().map(|line| format!("{line}\n")))).unwrap();
    }

    fn surface_file(&self, kind: &str) -> PathBuf {
        self.folder.join(format!("surface/{kind}.txt"))
    }
}
