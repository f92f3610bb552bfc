//! Files for a process's own use, which count against the cache's size.

use std::{fs::File, io, os::unix::fs::FileExt};

use super::file::{Reservation, try_read};

/// It has no name, so it is gone with the last handle, or with the process. Whoever reads it checks what it gives.
pub struct Scratch {
    file: File,
    room: Reservation,
}

impl Scratch {
    pub(super) fn new(file: File, room: Reservation) -> Self {
        Self { file, room }
    }

    /// How much may be written.
    pub fn bytes(&self) -> u64 {
        self.room.bytes()
    }

    /// It may wait for the disk.
    pub fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all_at(bytes, offset)
    }

    /// It may wait for the disk.
    pub fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.file.read_exact_at(buffer, offset)
    }

    /// Fills `buffer` if that takes no waiting.
    pub fn try_read(&self, offset: u64, buffer: &mut [u8]) -> bool {
        try_read(&self.file, offset, buffer)
    }
}
