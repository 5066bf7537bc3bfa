//! The file that holds a run's state, and what it has learned, at one moment.
//!
//! Numbers and words go into one attribute, and each array into a dataset. The first rank writes for all, and
//! each reads its own part.

use std::path::{Path, PathBuf};

use hdf5::File;

use super::description::{GRID, read_globals, read_mark, write_globals, write_mark};
use super::ffi;
use super::fingerprint::Fingerprinter;
use super::hdf::{self, Entries, frame_shape};
use super::stored_grid::as_chosen;
use super::tables::piece_len;
use super::version_1::Version1;
use crate::archive::{Spread, Store};
use crate::error::{Error, Result};
use crate::grid::{Layout, Mesh, Slab};
use crate::problem::Problem;
use crate::simulation::{Mark, Memoir, Saved, State};

fn resolved(spread: Spread, slab: &Slab, len: usize) -> Spread {
    match spread {
        Spread::Unknown if slab.ranks.all(len.is_multiple_of(slab.len())) => Spread::Nodes,
        Spread::Unknown => Spread::Shared,
        known => known,
    }
}

/// Keeps a state as two arrays. `globals` is the length of the second.
fn keep_state(store: &mut impl Store, key: &str, state: &mut [f64], globals: usize) -> Result<()> {
    let (fields, globals) = state.split_at_mut(state.len().saturating_sub(globals));
    store.array(key, fields, Spread::Nodes)?;
    store.array(&format!("{key}.globals"), globals, Spread::Shared)
}

/// It takes in all that the other ranks send, even if it has no file or has failed.
struct Writer<'a> {
    mesh: &'a Mesh,
    globals: usize,
    file: Option<&'a File>,
    outcome: hdf5::Result<()>,
    texts: Entries,
}

impl Writer<'_> {
    fn attempt<R>(&mut self, work: impl FnOnce(&File) -> hdf5::Result<R>) -> Option<R> {
        work(self.file.filter(|_| self.outcome.is_ok())?).map_err(|error| self.outcome = Err(error)).ok()
    }

    /// Stores `pieces`, of which each rank has a part, as a dataset of `shape`. `place(number)` gives the leading
    /// index at which a piece goes, and where it starts there.
    fn store<'p>(
        &mut self,
        name: &str,
        shape: &[usize],
        pieces: impl Iterator<Item = &'p [f64]>,
        place: impl Fn(usize) -> (usize, usize),
    ) {
        let dataset = self.attempt(|file| file.new_dataset::<f64>().shape(shape).create(name));
        let (ranks, piece_len) = (self.mesh.ranks(), piece_len(self.mesh));
        for (own, (at, start)) in pieces.zip((0..).map(place)) {
            ranks.stream(own, piece_len, |offset, values| {
                if let Some(dataset) = &dataset {
                    self.attempt(|_| ffi::write_part(dataset, &[at], &shape[1..], start + offset, values));
                }
            });
        }
    }
}

impl Store for Writer<'_> {
    fn is_loading(&self) -> bool {
        false
    }

    fn text(&mut self, key: &str, text: &mut String) -> Result<()> {
        self.texts.insert(key.to_owned(), text.clone());
        Ok(())
    }

    fn array(&mut self, key: &str, values: &mut [f64], spread: Spread) -> Result<()> {
        if spread == Spread::State {
            return keep_state(self, key, values, self.globals);
        }
        let (slab, len) = (&self.mesh.slab, values.len());
        let layout = Layout::of_fields_in(slab, len);
        let (pieces, total) = match resolved(spread, slab, len) {
            Spread::Nodes => (layout.own_fields(values).collect(), layout.whole_len()),
            Spread::Pieces => (vec![&*values], slab.ranks.total(len)),
            _ => (vec![if slab.ranks.is_first() { values } else { &[][..] }], len),
        };
        if total > 0 {
            self.store(key, &[1, total], pieces.into_iter(), |field| (0, layout.whole_start(field)));
        }
        Ok(())
    }
}

/// All ranks call this once, and the first with its `file` and the `fingerprint`, if it has got that far.
pub(super) fn write(
    target: Option<(&File, &Entries)>,
    state: &State,
    memoir: &mut Memoir<'_>,
) -> hdf5::Result<()> {
    let (mesh, time) = (&*state.problem.mesh, state.time());
    let mut writer = Writer {
        mesh,
        globals: state.globals().len(),
        file: target.map(|(file, _)| file),
        outcome: Ok(()),
        texts: Entries::new(),
    };
    let shape = [&[state.problem.fields.len()], &frame_shape(mesh)[..]].concat();
    writer.store("state", &shape, state.problem.layout().own_fields(&state.values), |field| (field, 0));
    memoir(&mut writer).map_err(|error| error.to_string())?;
    writer.outcome?;
    let Some((file, fingerprint)) = target else { return Ok(()) };
    hdf::write_number(file, "time", time)?;
    write_mark(file, Mark { time, steps: state.steps(), last_step: state.last_step(), stop: None })?;
    write_globals(file, state.globals())?;
    if mesh.choice.is_some() {
        hdf::write_text(file, GRID, &mesh.notation())?;
    }
    hdf::write_entries(file, "fingerprint", fingerprint)?;
    hdf::write_entries(file, "memory", &writer.texts)
}

struct Reader {
    slab: Slab,
    globals: usize,
    path: PathBuf,
    file: File,
    texts: Entries,
}

fn lacks(key: &str) -> Error {
    Error::invalid(format!("it has no `{key}` that fits this run"))
}

impl Store for Reader {
    fn is_loading(&self) -> bool {
        true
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
        let dataset = self.file.dataset(key).ok().filter(|dataset| dataset.size() == total);
        slab.ranks.agree(dataset.ok_or_else(|| lacks(key)).and_then(|dataset| {
            let outcome = match spread {
                Spread::Nodes => hdf::read_flat_fields(&dataset, &layout, values),
                _ => ffi::read_part(&dataset, &[0], &[total], offset, values),
            };
            outcome.map_err(|error| hdf::damaged(&self.path, error))
        }))?;
        if spread == Spread::Nodes {
            layout.exchange(values);
        }
        Ok(())
    }
}

/// This rank's own nodes of the checkpoint at `path`, if there is one. It must be of the same problem.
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
        let problem = as_chosen(&file, problem)?;
        let (mesh, slab) = (&problem.mesh, problem.mesh.slab.clone());
        let (dataset, mut values) = (file.dataset("state")?, problem.layout().zeros());
        for (at, field) in problem.layout().fields_mut(&mut values).enumerate() {
            ffi::read_part(
                &dataset,
                &[at],
                &frame_shape(mesh),
                slab.own_nodes_of_whole().start,
                &mut field[slab.own_nodes()],
            )?;
        }
        let globals = read_globals(&file, &problem, &mut values)?;
        let texts = hdf::read_entries(&file, "memory")?;
        let reader = |texts| Reader { slab, globals, path: path.to_owned(), file: file.clone(), texts };
        let memory: Box<dyn Store + Send> = match hdf::read_number::<i32>(&file, "format_version")? {
            1 => Box::new(Version1::new(texts, reader)),
            _ => Box::new(reader(texts)),
        };
        Ok(Saved {
            mark: read_mark(&file, hdf::read_number(&file, "time")?)?,
            problem,
            values,
            memory: Some(memory),
        })
    };
    load().map(Some).map_err(damaged)
}
