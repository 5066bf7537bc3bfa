//! Reads a checkpoint. Each rank reads its own part.

use std::path::{Path, PathBuf};

use super::arrays::{Arrays, STATE, keep_state, resolved};
use super::version_1::Version1;
use crate::archive::{Spread, Store};
use crate::error::{Error, Result};
use crate::grid::{Layout, Slab};
use crate::output::description::{read_globals, read_mark};
use crate::output::fingerprint::Fingerprinter;
use crate::output::hdf::{self, Entries};
use crate::output::stored_grid::as_chosen;
use crate::problem::Problem;
use crate::simulation::Saved;

struct Reader {
    slab: Slab,
    globals: usize,
    path: PathBuf,
    arrays: Arrays,
    texts: Entries,
}

fn lacks(key: &str) -> Error {
    Error::invalid(format!("it has no `{key}` that fits this run"))
}

impl Store for Reader {
    fn is_loading(&self) -> bool {
        true
    }

    fn swap_slab(&mut self, slab: &mut Slab) {
        std::mem::swap(&mut self.slab, slab);
    }

    fn text(&mut self, key: &str, text: &mut String) -> Result<()> {
        text.clone_from(self.texts.get(key).ok_or_else(|| lacks(key))?);
        Ok(())
    }

    fn array(&mut self, key: &str, values: &mut [f64], spread: Spread) -> Result<()> {
        if spread == Spread::State {
            return keep_state(self, key, values, self.globals);
        }
        let (slab, len) = (&self.slab, values.len());
        let (spread, layout) = (resolved(spread, slab, len), Layout::of_fields_in(slab, len));
        let (offset, total) = match spread {
            Spread::Nodes => (0, layout.whole_len()),
            Spread::Pieces => slab.ranks.offset_and_total(len),
            _ => (0, len),
        };
        if total == 0 {
            return Ok(());
        }
        let found = match spread {
            Spread::Nodes => self.arrays.read_nodes(key, &layout, values),
            _ => self.arrays.read(key, total, offset..offset + len, &mut [values]),
        };
        let found = found.map_err(|error| hdf::damaged(&self.path, error));
        slab.ranks.agree(found.and_then(|is_found| if is_found { Ok(()) } else { Err(lacks(key)) }))?;
        if spread == Spread::Nodes {
            layout.exchange(values);
        }
        Ok(())
    }
}

/// This rank's own nodes of the checkpoint at `path`, if there is one. It must be of the same problem.
pub fn read(path: &Path, problem: &Problem, fingerprinter: &Fingerprinter) -> Result<Option<Saved>> {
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
        let problem = as_chosen(&file, problem)?;
        let (arrays, slab, mut values) =
            (Arrays::of(&file, path)?, problem.mesh.slab.clone(), problem.layout().zeros());
        if !arrays.read_nodes(STATE, &problem.layout(), &mut values)? {
            return Err("its state does not fit this run".into());
        }
        let globals = read_globals(&file, &problem, &mut values)?;
        let texts = hdf::read_entries(&file, "memory")?;
        let reader = |texts| Reader { slab, globals, path: path.to_owned(), arrays, texts };
        let memory: Box<dyn Store + Send> = match hdf::read_number::<i32>(&file, "format_version")? {
            1 => Box::new(Version1::new(texts, reader)),
            _ => Box::new(reader(texts)),
        };
        Ok(Saved {
            mark: read_mark(&file, hdf::read_number(&file, "time")?)?,
            problem,
            values,
            memory: Some(memory),
            estimated_errors: Vec::new(),
        })
    };
    load().map(Some).map_err(damaged)
}
