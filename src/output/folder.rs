//! The folder beside an unfinished result, with its lock, its checkpoint and its parts.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::error::{Error, Result};

const PART_PREFIX: &str = "part-";

/// The name that a spool has for a moment.
pub(super) const SPOOL: &str = "spool";

/// Holding it is the right to write the result. The system takes that back when the process dies.
pub(super) struct Folder {
    pub path: PathBuf,
    lock: File,
    /// The number of the last part. It starts from the clock, so that a reader of an old result finds no new part.
    serial: u128,
}

/// The result's path with `suffix` added to its name.
pub(super) fn beside(result: &Path, suffix: &str) -> PathBuf {
    let mut path = result.as_os_str().to_owned();
    path.push(suffix);
    path.into()
}

/// The path of a result's folder.
pub(super) fn of(result: &Path) -> PathBuf {
    beside(result, ".parts")
}

pub(super) fn checkpoint_of(result: &Path) -> PathBuf {
    of(result).join("checkpoint.h5")
}

/// The path itself, or what it points to if it is a symbolic link, even if that does not exist yet.
pub(super) fn followed(path: &Path) -> PathBuf {
    let target = |path: &PathBuf| Some(path.parent()?.join(path.read_link().ok()?));
    std::iter::successors(Some(path.to_owned()), target).take(40).last().unwrap_or_default()
}

impl Folder {
    pub fn acquire(result: &Path) -> Result<Self> {
        let (path, failure) = (of(result), |error: io::Error| Error::output(result, error));
        // A job that is just finishing removes the lock and the folder under our hands.
        loop {
            fs::create_dir(&path)
                .or_else(|error| if path.is_dir() { Ok(()) } else { Err(error) })
                .map_err(failure)?;
            let lock = match File::options().append(true).create(true).open(path.join("lock")) {
                Err(error) if error.kind() == ErrorKind::NotFound && !path.exists() => continue,
                outcome => outcome.map_err(failure)?,
            };
            match lock.try_lock() {
                Ok(()) => {}
                Err(TryLockError::WouldBlock) => {
                    return Err(Error::output(result, "another run is writing it"));
                }
                Err(TryLockError::Error(error)) => {
                    log::warn!(
                        "nothing keeps a second run from writing {}: it cannot be locked ({error})",
                        result.display()
                    );
                }
            }
            let inode = lock.metadata().map_err(failure)?.ino();
            if fs::metadata(path.join("lock")).is_ok_and(|current| current.ino() == inode) {
                return Ok(Self {
                    path,
                    lock,
                    serial: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos(),
                });
            }
        }
    }

    /// Where a file is written before it gets its name.
    pub fn draft(&self) -> PathBuf {
        self.path.join("draft")
    }

    pub fn new_part(&mut self) -> PathBuf {
        self.serial += 1;
        self.path.join(format!("{PART_PREFIX}{:x}.h5", self.serial))
    }

    /// The parts that are there, whether or not the result points at them.
    pub fn parts(&self) -> Vec<PathBuf> {
        let entries = fs::read_dir(&self.path).into_iter().flatten().flatten();
        entries
            .filter(|entry| entry.file_name().to_string_lossy().starts_with(PART_PREFIX))
            .map(|entry| entry.path())
            .collect()
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        // The folder stays if it holds anything else.
        fs::remove_file(self.draft()).ok();
        fs::remove_file(self.path.join(SPOOL)).ok();
        fs::remove_file(self.path.join("lock")).ok();
        fs::remove_dir(&self.path).ok();
        self.lock.unlock().ok();
    }
}

/// Has `write` write `draft`, and puts that in the place of `target` once it is on the disk.
pub(super) fn replace(target: &Path, draft: &Path, write: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
    let failure = |error: io::Error| Error::output(target, error);
    // The system's own words say more than HDF5's.
    let handle = remove(draft).and_then(|()| File::create_new(draft)).map_err(failure)?;
    let outcome = write(draft)
        .and_then(|()| handle.sync_all().and_then(|()| fs::rename(draft, target)).map_err(failure));
    if outcome.is_err() {
        // A handle that could not be closed would keep the space.
        handle.set_len(0).and_then(|()| remove(draft)).ok();
    }
    sync_folder_of(target);
    outcome
}

/// Makes a new name outlast a power cut. Some file systems cannot do that, and need not.
pub(super) fn sync_folder_of(path: &Path) {
    File::open(path.with_file_name(".")).and_then(|folder| folder.sync_all()).ok();
}

/// Removes a file if it exists.
pub(super) fn remove(path: &Path) -> io::Result<()> {
    fs::remove_file(path)
        .or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })
}
