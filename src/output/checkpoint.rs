//! The file that holds a run's state, and what it has learned, at one moment.

use std::path::{Path, PathBuf};

use hdf5::File;

use super::ffi;
use super::fingerprint::Fingerprinter;
use super::hdf::{self, Entries, frame_shape};
use super::layout::{read_mark, write_mark};
use super::ledger::Ledger;
use crate::archive::Store;
use crate::error::{Error, Result};
use crate::memory;
use crate::problem::Problem;
use crate::simulation::{Mark, Memoir, Saved, State};

/// Numbers and words go into one attribute, and each array into a dataset.
struct Memory {
    path: PathBuf,
    file: File,
    texts: Entries,
    is_loading: bool,
}

impl Memory {
    fn lacks(key: &str) -> Error {
        Error::invalid(format!("it has no `{key}` that fits this run"))
    }
}

impl Store for Memory {
    fn is_loading(&self) -> bool {
        self.is_loading
    }

    fn text(&mut self, key: &str, text: &mut String) -> Result<()> {
        match self.is_loading {
            true => text.clone_from(self.texts.get(key).ok_or_else(|| Self::lacks(key))?),
            false => drop(self.texts.insert(key.to_owned(), text.clone())),
        }
        Ok(())
    }

    fn array(&mut self, key: &str, values: &mut [f64]) -> Result<()> {
        let shape = [values.len()];
        if values.is_empty() {
            Ok(())
        } else if self.is_loading {
            let dataset = self.file.dataset(key).ok().filter(|dataset| dataset.size() == values.len());
            ffi::read_entry(&dataset.ok_or_else(|| Self::lacks(key))?, 0, &shape, values)
                .map_err(|error| hdf::damaged(&self.path, error))
        } else {
            let dataset = self.file.new_dataset::<f64>().shape([1, shape[0]]).create(key);
            dataset
                .and_then(|dataset| ffi::write_entry(&dataset, 0, &shape, values))
                .map_err(|error| hdf::failure(&self.path, &error))
        }
    }
}

pub(super) fn write(ledger: &Ledger, state: &State, memoir: &mut Memoir<'_>) -> Result<()> {
    let (path, problem) = (ledger.folder.checkpoint(), &state.problem);
    ledger.write(&path, |file| {
        hdf::write_number(file, "time", state.time())?;
        write_mark(
            file,
            Mark { time: state.time(), steps: state.steps(), last_step: state.last_step(), stop: None },
        )?;
        hdf::write_entries(file, "fingerprint", &ledger.fingerprinter.take(state.time(), &state.values))?;
        let shape = frame_shape(&problem.mesh);
        let dataset = file
            .new_dataset::<f64>()
            .shape([&[problem.fields.len()], &shape[..]].concat())
            .create("state")?;
        (0..)
            .zip(state.values.chunks(problem.mesh.len()))
            .try_for_each(|(at, field)| ffi::write_entry(&dataset, at, &shape, field))?;

        let mut memory =
            Memory { path: path.clone(), file: file.clone(), texts: Entries::new(), is_loading: false };
        memoir(&mut memory).map_err(|error| {
            if let Error::Output { reason, .. } = error { reason } else { error.to_string() }
        })?;
        hdf::write_entries(file, "memory", &memory.texts)
    })
}

/// The checkpoint at `path`, if there is one. It must be of the same problem.
pub(super) fn read(path: &Path, problem: &Problem, fingerprinter: &Fingerprinter) -> Result<Option<Saved>> {
    if !path.exists() {
        return Ok(None);
    }
    let advise = |error: Error| {
        Error::invalid(format!(
            "{error}; without that file, the run repeats its steps and keeps its snapshots"
        ))
    };
    let (file, damaged) =
        (hdf::open(path, "checkpoint").map_err(advise)?, |error| advise(hdf::damaged(path, error)));
    fingerprinter.require_same(&hdf::read_entries(&file, "fingerprint").map_err(damaged)?, path)?;
    let load = || {
        let (dataset, mut values) =
            (file.dataset("state")?, memory::zeros(problem.fields.len() * problem.mesh.len()));
        (0..)
            .zip(values.chunks_mut(problem.mesh.len()))
            .try_for_each(|(at, field)| ffi::read_entry(&dataset, at, &frame_shape(&problem.mesh), field))?;
        let memory = Memory {
            path: path.to_owned(),
            file: file.clone(),
            texts: hdf::read_entries(&file, "memory")?,
            is_loading: true,
        };
        Ok(Saved {
            mark: read_mark(&file, hdf::read_number(&file, "time")?)?,
            values,
            memory: Some(Box::new(memory)),
        })
    };
    load().map(Some).map_err(damaged)
}
